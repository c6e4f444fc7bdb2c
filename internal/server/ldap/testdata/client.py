"""Drives a server as an application does. Usage: client.py URL CA_FILE"""

import sys

import ldap
import ldap.schema
from ldap.controls import SimplePagedResultsControl
from ldap.controls.libldap import AssertionControl
from ldap.controls.ppolicy import PasswordPolicyControl
from ldap.controls.readentry import PostReadControl
from ldap.controls.sss import SSSRequestControl

PEOPLE = "ou=people,dc=example,dc=com"


def refused(error, call, *args, **options):
    try:
        call(*args, **options)
    except error as e:
        return e.args[0]
    raise AssertionError(f"{call.__name__}{args} was not refused")


c = ldap.initialize(sys.argv[1])
c.set_option(ldap.OPT_X_TLS_CACERTFILE, sys.argv[2])
c.set_option(ldap.OPT_X_TLS_NEWCTX, 0)
c.start_tls_s()

assert c.get_naming_contexts() == [b"dc=example,dc=com"]
schema = ldap.schema.SubSchema(c.read_subschemasubentry_s(c.search_subschemasubentry_s()))
must, _ = schema.attribute_types(["inetOrgPerson"])
assert {a.names[0] for a in must.values()} == {"objectClass", "cn", "sn"}
assert schema.get_obj(ldap.schema.MatchingRule, "caseIgnoreMatch")

c.simple_bind_s("cn=admin,dc=example,dc=com", "secret", serverctrls=[PasswordPolicyControl()])
zoe = "cn=Zoë," + PEOPLE
photo = bytes(range(256)) * 2000
c.add_s(zoe, [("objectClass", [b"inetOrgPerson"]), ("sn", [b"Z"]), ("sn;lang-de", [b"Zett"]),
              ("jpegPhoto", [photo]), ("userPassword", [b"first"])])
assert c.read_s(zoe, attrlist=["jpegPhoto", "sn;lang-"]) == {"jpegPhoto": [photo], "sn;lang-de": [b"Zett"]}
assert c.compare_s(zoe, "sn", b"z")
assert refused(ldap.NO_SUCH_OBJECT, c.delete_s, "cn=x,cn=y," + PEOPLE)["matched"] == PEOPLE
refused(ldap.ASSERTION_FAILED, c.delete_ext_s, zoe, serverctrls=[AssertionControl(filterstr="(sn=Y)")])

*_, controls = c.modify_ext_s("uid=ada," + PEOPLE, [(ldap.MOD_INCREMENT, "uidNumber", b"5")],
                              serverctrls=[PostReadControl(attrList=["uidNumber"])])
assert controls[0].entry["uidNumber"] in (["1006"], [b"1006"])

page, names = SimplePagedResultsControl(size=2, cookie=""), []
while True:
    asked = c.search_ext(PEOPLE, ldap.SCOPE_ONELEVEL, serverctrls=[page, SSSRequestControl(ordering_rules=["-sn"])])
    _, entries, _, controls = c.result3(asked)
    names += [entry["sn"][0] for _, entry in entries]
    page.cookie = next(k.cookie for k in controls if k.controlType == page.controlType)
    if not page.cookie:
        break
assert names == [b"Z", b"bob", b"ada"], names

c.abandon(c.search(PEOPLE, ldap.SCOPE_SUBTREE))
c.simple_bind_s(zoe, "first")
c.passwd_s(None, "first", "second")
refused(ldap.INVALID_CREDENTIALS, c.simple_bind_s, zoe, "first")
c.simple_bind_s(zoe, "second")
assert c.whoami_s() == "dn:" + zoe
c.unbind_s()
