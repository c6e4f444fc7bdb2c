# Three nodes with the same settings. docs/containers.md has the steps.
x-node: &node
  image: repnode
  restart: unless-stopped
  command: [serve, --init, --listen=0.0.0.0:7400, "--peers=n1:7400,n2:7400,n3:7400"]
  environment:
    REPNODE_SUFFIX: dc=example,dc=com
    REPNODE_SECRET_FILE: /run/secrets/secret
    REPNODE_ADMIN_PASSWORD_FILE: /run/secrets/admin-password
    # Without this, passwords from outside a container need a certificate.
    REPNODE_LDAP_ALLOW_CLEARTEXT: "true"
  secrets: [secret, admin-password]

services:
  n1: {<<: *node, hostname: n1, volumes: ["n1:/data"], ports: ["127.0.0.1:3891:3890"]}
  n2: {<<: *node, hostname: n2, volumes: ["n2:/data"], ports: ["127.0.0.1:3892:3890"]}
  n3: {<<: *node, hostname: n3, volumes: ["n3:/data"], ports: ["127.0.0.1:3893:3890"]}

volumes:
  n1:
  n2:
  n3:

secrets:
  secret: {file: secrets/secret}
  admin-password: {file: secrets/admin-password}
