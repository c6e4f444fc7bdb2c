package ldap_test

import (
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
)

const (
	portal     = "cn=portal," + suffix
	proxyRules = "proxy dn=" + portal + " filter=(!(sn=protected))\nwrite self attrs=sn\n" + access.Defaults
)

func serviceAccount(dn string) directory.Change {
	return directory.Add(dn, directory.Attr("objectClass", "device", "simpleSecurityObject"), directory.Attr("userPassword", secretHash))
}

func startWithPortal(t *testing.T) *member {
	m := start(t, ldap.Config{})
	m.apply(serviceAccount(portal), serviceAccount(adminDN))
	m.rules(proxyRules)
	return m
}

func TestProxiedAuthorization(t *testing.T) {
	m := startWithPortal(t)
	denied := reply{Code: authorizationDenied}
	for _, c := range []struct {
		client, authzID string
		want            reply
	}{
		{portal, "dn:" + ada, reply{Value: "dn:" + ada}},
		{portal, "u:BOB", reply{Value: "dn:" + bob}},
		{portal, "", reply{}},
		{adminDN, "u:ada", reply{Value: "dn:" + ada}},
		{ada, "u:ada", reply{Value: "dn:" + ada}},
		{ada, "u:bob", denied},
		{portal, "dn:" + adminDN, denied},
		{portal, "dn:" + thisUser, denied},
		{portal, "u:eve", denied},
		{portal, "ada", denied},
		{portal, "dn:ada", denied},
	} {
		r := m.raw().bound(c.client)
		same(t, c.client+" as "+c.authzID, r.whoAmI(actingAs(c.authzID)), c.want)
		same(t, c.client+" afterwards", r.whoAmI(), reply{Value: "dn:" + c.client})
	}
	same(t, "anonymous", m.raw().whoAmI(actingAs("u:ada")), denied)
	same(t, "on a bind", m.raw().exchange(bindMessage(portal), actingAs("u:ada")).Code, directory.ErrCriticalExtension)
	same(t, "not critical", m.raw().bound(ada).whoAmI(client.NewControlString("2.16.840.1.113730.3.4.18", false, "u:bob")), denied)

	c, admin := m.as(portal), m.as(adminDN)
	wantCode(t, "the portal's own write", c.Modify(replace(ada, "sn", "x")), directory.ErrInsufficientAccess)
	wantCode(t, "as ada, of bob", c.Modify(replace(bob, "sn", "x", actingAs("u:ada"))), directory.ErrInsufficientAccess)
	wantCode(t, "the administrator as ada", admin.Modify(replace(bob, "sn", "x", actingAs("u:ada"), assertion("(sn=*)"))), directory.ErrInsufficientAccess)
	wantCode(t, "as ada", c.Modify(replace(ada, "sn", "protected", actingAs("u:ada"))), 0)
	same(t, "the author", valuesOf(c, ada, "modifiersName"), []string{ada})
	wantCode(t, "outside the filter", c.Modify(replace(ada, "sn", "x", actingAs("u:ada"))), authorizationDenied)
	same(t, "the administrator's search as ada", m.raw().bound(adminDN).find("(uid=bob)", "userPassword", actingAs("u:ada")), reply{Entries: []string{bob}})

	first := must(c.Search(subtree("(uid=*)", client.NewControlPaging(1), actingAs("u:bob"))))
	next := &client.ControlPaging{PagingSize: 1, Cookie: first.Controls[0].(*client.ControlPaging).Cookie}
	wantCode(t, "another identity's page", errorOf(c.Search(subtree("(uid=*)", next))), directory.ErrUnwilling)
	wantCode(t, "the next page", errorOf(c.Search(subtree("(uid=*)", next, actingAs("u:bob")))), 0)
}

func TestAProxyObeysLocks(t *testing.T) {
	m := startWithPortal(t)
	m.setPolicy("pwdMustChange=TRUE")
	r := m.raw().bound(portal)
	m.apply(directory.Modify(ada, directory.ReplaceValues("pwdReset", "TRUE")), disable(bob))
	same(t, "a password that must be changed", r.find("(uid=ada)", "sn", actingAs("u:ada")).Code, directory.ErrInsufficientAccess)
	same(t, "a disabled account", r.whoAmI(actingAs("u:bob")).Code, authorizationDenied)
	same(t, "the same for the administrator", m.raw().bound(adminDN).whoAmI(actingAs("u:bob")).Code, authorizationDenied)
	same(t, "the proxy itself", r.whoAmI().Value, "dn:"+portal)

	m.apply(person("eve", 3), directory.Modify(portal, directory.ReplaceValues("pwdReset", "TRUE")))
	same(t, "a proxy that must change its password", m.raw().bound(portal).whoAmI(actingAs("u:eve")).Code, authorizationDenied)
	m.apply(disable(portal))
	same(t, "a disabled proxy", r.whoAmI(actingAs("u:eve")).Code, authorizationDenied)
}

func TestAConnectionActsAsAnotherOnlyWhileItMay(t *testing.T) {
	m := startWithPortal(t)
	r := m.raw()
	assume := func() {
		t.Helper()
		same(t, "the bind", r.sasl("PLAIN", "u:ada\x00"+portal+"\x00"+secret), reply{Value: "dn:" + ada})
	}
	assume()
	m.rules("proxy dn=" + ada + "\n" + proxyRules)
	same(t, "a chain", r.whoAmI(actingAs("u:bob")).Code, authorizationDenied)
	m.rules("")
	same(t, "without the rule", r.whoAmI(), reply{})
	m.rules(proxyRules)
	for _, dn := range []string{portal, ada} {
		assume()
		m.apply(disable(dn))
		same(t, dn+" is disabled", r.whoAmI(), reply{})
		m.apply(directory.Modify(dn, directory.ReplaceValues("pwdAccountLockedTime")))
		same(t, dn+" is enabled again", r.whoAmI(), reply{})
	}
	assume()
	m.apply(directory.Delete(ada), person("ada", 9))
	same(t, "a newcomer of that name", r.whoAmI(), reply{})
}

func TestAPersistentSearchEndsWithItsProxyRule(t *testing.T) {
	m := startWithPortal(t)
	const refreshAndPersist = 3
	persist := sequenceControl(client.ControlTypeSyncRequest, func(b *wire.Buffer) { b.Int(wire.TagEnumerated, refreshAndPersist) })
	r := m.raw().bound(portal)
	same(t, "with matched values", r.find("(uid=ada)", "*", persist, matchedValues("(cn=*)")).Code, directory.ErrCriticalExtension)
	r.send(searchMessage(2, "uid", "ada"), persist, actingAs("u:bob"))
	same(t, "the first entry", r.next(), response{2, -1})
	m.rules("")
	m.apply(directory.Modify(ada, directory.ReplaceValues("sn", "x")))
	last := r.next()
	for last.Code == -1 {
		last = r.next()
	}
	same(t, "the end", last, response{2, int32(directory.ErrInsufficientAccess)})
}
