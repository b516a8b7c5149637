# Three data nodes and three sentinels:
#   PASSWORD=letters-and-digits docker compose -f packaging/docker/compose.yaml up --build
# Sentinels hand out the nodes' own addresses, so a client must be on the network "picket".
name: picket

x-picket: &picket
  build: {context: ../.., dockerfile: packaging/docker/Dockerfile}
  restart: unless-stopped

x-node: &node
  <<: *picket
  stop_grace_period: 1m
  environment:
    PICKET_REQUIREPASS: ${PASSWORD:?set PASSWORD}
    PICKET_MASTERAUTH: ${PASSWORD}
    PICKET_APPENDONLY: "yes"
    PICKET_WRITE_SAFETY: replicated

x-sentinel: &sentinel
  <<: *picket
  command: sentinel
  environment:
    PICKET_REQUIREPASS: ${PASSWORD}
    PICKET_SENTINEL: |
      monitor main 172.28.63.11 6379 2
      auth-pass main ${PASSWORD}
      down-after-milliseconds main 1000

services:
  node1:
    <<: *node
    command: server
    volumes: ["node1:/data"]
    networks: {picket: {ipv4_address: 172.28.63.11}}
  node2:
    <<: *node
    command: server --replicaof 172.28.63.11 6379
    volumes: ["node2:/data"]
    networks: {picket: {ipv4_address: 172.28.63.12}}
  node3:
    <<: *node
    command: server --replicaof 172.28.63.11 6379
    volumes: ["node3:/data"]
    networks: {picket: {ipv4_address: 172.28.63.13}}
  sentinel1:
    <<: *sentinel
    volumes: ["sentinel1:/data"]
    networks: {picket: {ipv4_address: 172.28.63.21}}
  sentinel2:
    <<: *sentinel
    volumes: ["sentinel2:/data"]
    networks: {picket: {ipv4_address: 172.28.63.22}}
  sentinel3:
    <<: *sentinel
    volumes: ["sentinel3:/data"]
    networks: {picket: {ipv4_address: 172.28.63.23}}

networks:
  picket:
    name: picket
    ipam:
      config: [{subnet: 172.28.63.0/24, ip_range: 172.28.63.128/25}]

volumes: {node1: {}, node2: {}, node3: {}, sentinel1: {}, sentinel2: {}, sentinel3: {}}
