# A gateway for two routers that it dials and for others that send to it. Collectors on
# other machines reach it over TLS, and Telegraf is served what it has missed.
# docs/config.md has every key. Paths are relative to this file.
#
#   yangbridge check --config yangbridge.yaml
#   yangbridge serve --config yangbridge.yaml

data-dir: ./data

grpc:
  listen: "0.0.0.0:9339"
  tls: {cert: server.pem, key: server.key}

http:
  listen: "127.0.0.1:8639"

users:
  - name: telegraf
    password: "${TELEGRAF_PASSWORD}"
    groups: [readers]
    resume: true
  - name: ops
    password-hash: "${OPS_PASSWORD_HASH}"
    groups: [admin]

# Readers get the events of every device except those in the lab.
access:
  rule-lists:
    - name: readers
      groups: [readers]
      rules:
        - {name: no-lab, device: "lab-*", action: deny}

streams:
  - name: NETCONF
    retention: {age: 30d, size: 20GiB}
  - name: lab
    description: Events of the lab, which are kept apart.
    exclude-from-netconf: true
    retention: {age: 12h, size: 1GiB}

sources:
  - name: r1
    netconf: &router
      address: r1.example:830
      username: ops
      key-file: ~/.ssh/id_ed25519
      known-hosts: ~/.ssh/known_hosts
  - name: lab-r2
    stream: lab
    netconf:
      <<: *router
      address: r2.example:830
      subscriptions:
        - stream: NETCONF
        - {name: interfaces, xpath: "/ietf-interfaces:interfaces", period: 30s}
  - name: core
    udp-notif:
      listen: "0.0.0.0:10003"
      tls: {cert: server.pem, key: server.key, client-ca: routers-ca.pem}
      devices: {192.0.2.1: p1, 192.0.2.2: p2}

filters:
  - name: major
    xpath: "/ietf-alarms:alarm-notification[perceived-severity='major']"
