# In this folder: RINGWAY_N4=eth0 RINGWAY_N3=eth1 docker compose up
# It shares the host's network, so forwarding and NAT are the host's: see docs/getting-started.md.
services:
  ringway:
    image: ringway
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    network_mode: host
    cap_drop: [ALL]
    cap_add: [NET_ADMIN]
    devices: ["/dev/net/tun:/dev/net/tun"]
    security_opt: ["seccomp=seccomp.json"]
    read_only: true
    tmpfs: [/run/ringway]
    volumes: ["usage:/var/lib/ringway"]
    environment:
      RINGWAY_N4: ${RINGWAY_N4:-eth0}
      RINGWAY_N3: ${RINGWAY_N3:-eth0}
      RINGWAY_SUBNET: ${RINGWAY_SUBNET:-10.45.0.0/16}
      RINGWAY_METRICS: 127.0.0.1:9090
    restart: unless-stopped

volumes:
  usage: {}
