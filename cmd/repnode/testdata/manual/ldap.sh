# What docs/ldap.md takes for granted.
repnode secret new > secret
export REPNODE_SECRET_FILE=$PWD/secret REPNODE_ADDR=127.0.0.1:7400 REPNODE_LISTEN=127.0.0.1:7400
repnode secret cert --for-ldap --out .
printf swordfish > admin.pw
cat > people.ldif <<'END'
dn: dc=example,dc=com
objectClass: domain

dn: ou=people,dc=example,dc=com
objectClass: organizationalUnit

dn: uid=ada,ou=people,dc=example,dc=com
objectClass: account
objectClass: simpleSecurityObject
userPassword: first
END
cat > sudo.ldif <<'END'
dn: cn=sudo,cn=schema,cn=config
objectClass: olcSchemaConfig
olcAttributeTypes: ( 1.3.6.1.4.1.32473.1.9 NAME 'sudoUser' SUP name )
END
# What a person would type at the prompts.
exec < <(yes swordfish)
