# An example configuration. Every key is optional: docs/configuration.md lists them all.
# Put in this host's addresses, then check the file with `ringwayd -c FILE --check`.

workers: 2                    # default: the CPUs that the process may use
io: auto                      # or uring, or epoll

pfcp:
  address: 203.0.113.1        # N4 or Sx, port 8805
  # advertise: 198.51.100.1   # behind NAT: the address that the control plane sees
  heartbeat: {interval: 10s, timeout: 5s, retries: 4}
  peers:                      # only these may associate; remove the key to allow any
    - address: 203.0.113.2
      associate: false        # true: Ringway starts the association

gtpu:                         # port 2152; a lone service serves every interface type
  - name: n3
    address: 192.0.2.1        # dual stack: [192.0.2.1, "2001:db8::1"]
    echo: {interval: 60s, timeout: 5s, retries: 4}

data_networks:                # ringwayd makes the TUN device and routes the subnets to it
  - name: internet            # the Network Instance that the control plane sends
    tun: ue0
    subnets: [10.45.0.0/16, "2001:db8:45::/48"]
    mtu: 1500

buffering:                    # downlink packets held for idle UEs
  session_packets: 1024
  worker_bytes: 64MiB

# bfd:                        # lets a control plane see within seconds that this node has died
#   - {peer: 203.0.113.2, multihop: true, interval: 150ms, multiplier: 20}

# state:                      # sessions and usage survive a crash or an upgrade: docs/state.md
#   directory: /var/lib/ringway

admin:
  socket: /run/ringway/admin.sock

log:
  level: info                 # or error, warning, debug
