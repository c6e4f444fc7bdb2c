# What docs/accounts.md and docs/history.md take for granted.
repnode serve --dir data --name n1 --listen 127.0.0.1:7400 --bootstrap --suffix dc=example,dc=com &
export REPNODE_ADDR=127.0.0.1:7400
until repnode status --wait 30s; do sleep 0.1; done
repnode apply - <<'END'
dn: dc=example,dc=com
objectClass: domain

dn: ou=people,dc=example,dc=com
objectClass: organizationalUnit

dn: uid=ada,ou=people,dc=example,dc=com
objectClass: inetOrgPerson
cn: Ada
sn: Account
END
