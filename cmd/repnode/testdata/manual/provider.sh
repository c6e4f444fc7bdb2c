# What the pages on links take for granted: a provider with a trusted certificate, and an empty group.
repnode secret new > secret
export REPNODE_SECRET_FILE=$PWD/secret REPNODE_SUFFIX=dc=example,dc=com SSL_CERT_FILE=$PWD/ca.pem
provider=hq1.example.com
repnode secret cert --for-ldap --out . --hosts "${provider%:*}"
printf swordfish | tee hq.password > reader.pw
repnode serve --dir hq --listen 127.0.0.1:7401 --bootstrap --ldaps hq1.example.com --ldap-cert cert.pem --ldap-key key.pem &
repnode serve --dir here --listen 127.0.0.1:7400 --bootstrap &
export REPNODE_ADDR=127.0.0.1:7400
repnode apply - --addr 127.0.0.1:7401 --timeout 60s <<'END'
dn: dc=example,dc=com
objectClass: domain

dn: cn=replicator,dc=example,dc=com
objectClass: person
sn: replicator
userPassword: swordfish

dn: cn=reader,dc=example,dc=com
objectClass: person
sn: reader
userPassword: swordfish
END
repnode status --wait 60s
