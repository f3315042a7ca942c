# As it is, Ringway serves on loopback and has no data network. Take the # from what you need, put in this host's
# addresses, and restart it. ringway.yaml(5) lists every key, and `ringwayd -c FILE --check` checks a file.

#pfcp:
#  address: 203.0.113.1        # N4 or Sx: an address, or an interface
#gtpu:
#  - name: n3
#    address: 192.0.2.1        # N3 or S1-U
#data_networks:
#  - name: internet
#    subnets: [10.45.0.0/16]   # the UEs' addresses, as the control plane gives them out
#metrics:
#  listen: 127.0.0.1:9090

log:
  level: info
