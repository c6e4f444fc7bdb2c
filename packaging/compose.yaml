# One node, for clients on this machine. docs/containers.md has the steps.
services:
  repnode:
    image: repnode
    restart: unless-stopped
    environment:
      REPNODE_SUFFIX: dc=example,dc=com
      REPNODE_ADMIN_PASSWORD_FILE: /run/secrets/admin-password
      # Without this, passwords from outside the container need a certificate.
      REPNODE_LDAP_ALLOW_CLEARTEXT: "true"
    ports: ["127.0.0.1:3890:3890"]
    volumes: ["data:/data"]
    secrets: [admin-password]
    healthcheck:
      test: [CMD, repnode, status]

volumes:
  data:

secrets:
  admin-password: {file: secrets/admin-password}
