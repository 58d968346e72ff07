# /usr/share/doc/yangbridge/docs/config.md has every key. Paths are relative to this file.
# After a change: systemctl reload yangbridge

data-dir: /var/lib/yangbridge

# Only this machine can connect. For others, add tls and users.
grpc: {listen: "127.0.0.1:9339"}
http: {listen: "127.0.0.1:8639"}

# `yangbridge probe USER@HOST` prints the entry for a device. The service cannot read home folders,
# so put the key and the known hosts here, readable by the group yangbridge.
#
# sources:
#   - name: r1
#     netconf: {address: "r1.example:830", username: ops, key-file: id_ed25519, known-hosts: known_hosts}
