# What docs/sasl-and-proxies.md takes for granted.
export REPNODE_ADDR=127.0.0.1:7400 REPNODE_LISTEN=127.0.0.1:7400 REPNODE_SECRET_FILE=$PWD/secret
repnode secret new > secret
printf swordfish > portal.pw
cat > people.ldif <<'END'
dn: dc=example,dc=com
objectClass: domain

dn: ou=people,dc=example,dc=com
objectClass: organizationalUnit

dn: uid=ada,ou=people,dc=example,dc=com
objectClass: account

dn: cn=portal,dc=example,dc=com
objectClass: person
sn: portal
userPassword: swordfish
END
