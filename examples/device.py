"""A valve that speaks plain MQTT. It waits for one command, and stores its new state.

python3 examples/device.py [HOST] [PORT]
ledge put line1/valve/wanted open
"""

import sys

from paho.mqtt import publish, subscribe

gateway = {
    "hostname": sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1",
    "port": int(sys.argv[2]) if len(sys.argv) > 2 else 1883,
}

# A command that was stored while the device was off arrives as a retained message.
wanted = subscribe.simple("line1/valve/wanted", qos=1, **gateway).payload.decode()

# A retained publish is a put. At QoS 1 it returns once a quorum of gateways has it on disk.
publish.single("line1/valve/state", wanted, qos=1, retain=True, **gateway)
print(f"The valve is {wanted}")
