"""Hosts paho clients for the interop suite: one JSON command a line in, one JSON event a line out."""

import json
import socket
import sys
import threading

import paho.mqtt.client as mqtt

clients = {}
printing = threading.Lock()


def report(name, event, **fields):
    with printing:
        print(json.dumps({"name": name, "event": event, **fields}), flush=True)


def connect(name, port, clientId, clean=True, version=4, webSocketPath=None, will=None, login=None):
    client = clients[name] = mqtt.Client(
        clientId,
        clean_session=None if version == mqtt.MQTTv5 else clean,
        protocol=version,
        transport="websockets" if webSocketPath else "tcp",
        # A client that came back by itself would hide that the broker had dropped it.
        reconnect_on_failure=False,
    )
    if webSocketPath:
        client.ws_set_options(webSocketPath)
    if will:
        client.will_set(**will)
    if login:
        client.username_pw_set(*login)
    client.on_socket_open = send_at_once
    client.on_connect = lambda _client, _data, flags, code, *_: report(
        name, "connack", code=getattr(code, "value", code), sessionPresent=bool(flags["session present"])
    )
    client.on_disconnect = lambda *_: report(name, "closed")
    client.on_publish = lambda _client, _data, mid: report(name, "done", mid=mid)
    client.on_unsubscribe = lambda _client, _data, mid: report(name, "done", mid=mid)
    client.on_subscribe = lambda _client, _data, mid, granted: report(name, "done", mid=mid, granted=granted)
    client.on_message = lambda _client, _data, message: report(
        name, "message", topic=message.topic, hex=message.payload.hex(), qos=message.qos, retain=bool(message.retain)
    )
    client.connect("127.0.0.1", port)
    client.loop_start()


def tcp_socket(connection):
    return getattr(connection, "_socket", connection)


def send_at_once(_client, _data, connection):
    tcp_socket(connection).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def vanish(name):
    connection = clients[name].socket()
    if connection:
        tcp_socket(connection).shutdown(socket.SHUT_RDWR)


commands = {
    "connect": connect,
    "publish": lambda name, topic, hex, qos, retain: clients[name].publish(topic, bytes.fromhex(hex), qos, retain),
    "subscribe": lambda name, filter, qos: clients[name].subscribe(filter, qos),
    "unsubscribe": lambda name, filter: clients[name].unsubscribe(filter),
    "disconnect": lambda name: clients[name].disconnect(),
    "vanish": vanish,
}

for line in sys.stdin:
    arguments = json.loads(line)
    try:
        commands[arguments.pop("command")](**arguments)
    except (OSError, ValueError) as error:
        report(arguments["name"], "failed", reason=repr(error))
