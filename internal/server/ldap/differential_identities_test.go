package ldap_test

import (
	"crypto/tls"
	"fmt"
	"strings"

	client "github.com/go-ldap/ldap/v3"
)

func (w *controlTwins) bindExternally() {
	w.compare("EXTERNAL on a socket", func(server endpoints) reply { return dialRaw(w.t, "unix", server.socket).sasl("EXTERNAL", "") })
	for _, mechanism := range []string{"EXTERNAL", "BOGUS"} {
		w.compare(mechanism+" on TCP", func(server endpoints) reply { return dialRaw(w.t, "tcp", server.address).sasl(mechanism, "") })
	}
	for _, c := range [][2]string{{userDN(1), ""}, {"cn=web 1,o=example,c=de", ""}, {userDN(0), "u:u2"}, {userDN(1), "u:u2"}} {
		w.compare(fmt.Sprintf("EXTERNAL with the subject and the identity %q", c), func(server endpoints) reply {
			return dialRaw(w.t, "tcp", server.address).secured(w.ca.showing(w.ca.issue(c[0]))).sasl("EXTERNAL", c[1])
		})
	}
	w.compare("EXTERNAL without a certificate", func(server endpoints) reply {
		return dialRaw(w.t, "tcp", server.address).secured(w.ca.showing(new(tls.Certificate))).sasl("EXTERNAL", "")
	})
}

func (w *controlTwins) authzID() string {
	return w.pick("u:u1", "u:u2", "dn:"+userDN(3), "dn:"+manager, "dn:"+adminDN)
}

func (w *controlTwins) bindPlain() {
	authzID, user, password := w.pick("", w.authzID()), w.pick("u0", "u1"), secret
	if w.oneIn(8) {
		// Each name fails too seldom to be slowed down.
		user, password = fmt.Sprint("u", 2+w.IntN(crowdSize-2)), "wrong"
	}
	message := authzID + "\x00" + user + "\x00" + password
	w.compare(fmt.Sprintf("PLAIN %q", message), func(server endpoints) reply { return dialRaw(w.t, "tcp", server.address).sasl("PLAIN", message) })
}

// write compares a write, and the attributes of its entry afterwards.
func (w *controlTwins) write(what, by, dn string, attributes []string, send func(*client.Conn) error) {
	w.t.Helper()
	w.compare(by+": "+what, func(server endpoints) reply {
		c := dial(w.t, "ldap://"+server.address, by)
		got := reply{Code: outcomeOf(send(c)).Code}
		check(w.t, c.Bind(adminDN, secret))
		if result, err := c.Search(query(dn, client.ScopeBaseObject, "(objectClass=*)", attributes)); err == nil && got.Code == 0 {
			got.Entries = flatten(result.Entries)
		}
		return got
	})
}

func (w *controlTwins) proxy() {
	by, authzID := w.pick(userDN(0), userDN(0), userDN(1), ""), w.authzID()
	r := replace(userDN(1+w.IntN(2)), "description", w.pick(words...), actingAs(authzID))
	w.write("modify "+r.DN+" as "+authzID, by, r.DN, []string{"description", "modifiersName"}, func(c *client.Conn) error { return c.Modify(r) })
	w.search(false, "(uid=*)", "mail", actingAs(authzID))
}

func (w *controlTwins) relax() {
	by, attribute := w.pick(adminDN, manager, userDN(1)), w.pick("createTimestamp", "modifyTimestamp", "creatorsName", "modifiersName", "entryUUID", "hasSubordinates")
	value := fmt.Sprintf("19%d0101000000Z", 70+w.IntN(30))
	switch {
	case strings.HasSuffix(attribute, "Name"):
		value = userDN(w.IntN(9))
	case attribute == "entryUUID":
		value = fmt.Sprintf("%08x%s", w.Uint32(), someUUID[8:])
	case attribute == "hasSubordinates":
		// With two faults, slapd reports this one and repnode the lack of access.
		by, value = manager, "TRUE"
	}
	shown := []string{attribute, "creatorsName", "modifiersName"}
	if attribute == "entryUUID" || w.oneIn(3) {
		r := relaxedAdd(fmt.Sprintf("cn=%d,%s", w.Uint32(), suffix), attribute, value)
		w.write("add "+attribute, by, r.DN, shown, func(c *client.Conn) error { return c.Add(r) })
		return
	}
	r := replace(userDN(1), attribute, value, relax)
	if w.oneIn(5) {
		r.Controls = nil
	}
	w.write("replace "+attribute, by, r.DN, shown, func(c *client.Conn) error { return c.Modify(r) })
}
