# The same file on both hosts. Its addresses are those that keepalived moves. See docs/standby.md.
pfcp:
  address: 203.0.113.1
gtpu:
  - {name: n3, address: 192.0.2.1}
data_networks:
  - {name: internet, tun: ue0, subnets: [10.45.0.0/16, "2001:db8:45::/48"]}
state:
  redis: 10.0.0.3:6379
  password_file: /etc/ringway/redis-password
