# The image's configuration. Set the variables, or mount a file of your own in its place.
pfcp:
  address: ${RINGWAY_N4:-eth0}      # an address, or an interface
gtpu:
  - name: n3
    address: ${RINGWAY_N3:-eth0}
data_networks:
  - name: internet
    subnets:
      - ${RINGWAY_SUBNET:-10.45.0.0/16}
      - ${RINGWAY_SUBNET6:-2001:db8:cafe::/48}
metrics:
  listen: ${RINGWAY_METRICS:-:9090}
log:
  format: ${RINGWAY_LOG_FORMAT:-text}
