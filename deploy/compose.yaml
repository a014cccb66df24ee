# One node, from its bundle in /var/lib/ledge/ID, which must belong to user 1000.
#   LEDGE_NODE=g1 docker compose -f deploy/compose.yaml up -d
name: ledge-${LEDGE_NODE:?name the node, such as g1}

services:
  node:
    image: ledge:0.1.0
    command: ["node", "${LEDGE_NODE}", "--dir", "/data"]
    # The node opens the ports that ledge.toml gives it.
    network_mode: host
    volumes:
      - type: bind
        source: /var/lib/ledge/${LEDGE_NODE}
        target: /data
    restart: unless-stopped
    init: true
    stop_grace_period: 30s
    read_only: true
    tmpfs: ["/tmp"]
    cap_drop: ["ALL"]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 65536
