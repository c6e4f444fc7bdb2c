package ldap_test

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
	pb "github.com/repnode/repnode/proto"
)

const (
	controlModules = `moduleload sssvlv
moduleload deref
authz-policy to
authz-regexp ^uid=([^,]*),.*cn=auth$ uid=$1,` + people + `
sasl-secprops none
TLSVerifyClient try
`
	controlOverlays = `dbnosync
access to attrs=userPassword,authzTo by * auth
access to dn.base=` + bob + ` by dn.exact=` + manager + ` manage by * none
access to attrs=mail by dn.exact=` + manager + ` manage by * none
access to * by dn.exact=` + manager + ` manage by self write by users read by * auth
overlay sssvlv
overlay deref
`
	controlRules = "proxy dn=uid=u0," + people + " one=" + people + "\nauth anyone attrs=secrets\nmanage dn=" + manager +
		"\nnone users base=" + bob + "\nnone users attrs=mail\nwrite self\nread users\n"
	crowdSize = 12
)

// endpoints is the ways to one of the two servers.
type endpoints struct{ address, socket string }

// controlTwins is a repnode and a slapd with SASL and the overlays for sorting and dereferencing, which hold the same entries.
type controlTwins struct {
	*generator
	t            *testing.T
	ca           *authority
	ours, theirs endpoints
	codes        map[directory.Code]int
}

// TestSameAnswersAsSlapdWithControls avoids the differences that the manual lists.
func TestSameAnswersAsSlapdWithControls(t *testing.T) {
	effort.Long(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds && (seed == *firstSeed || !effort.Reduced()); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			w := newControlTwins(t, seed)
			w.bindExternally()
			for range 50 {
				for _, step := range []func(){w.sort, w.listView, w.listView, w.matchValues, w.dereference, w.bindPlain, w.proxy, w.relax} {
					step()
				}
			}
			if len(w.codes) < 7 {
				t.Errorf("the operations reached only the result codes %v", w.codes)
			}
		})
	}
}

func pemFile(t *testing.T, kind string, der []byte) string {
	return file(t, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
}

func newControlTwins(t *testing.T, seed int) *controlTwins {
	w := &controlTwins{generator: &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0))}, t: t, ca: newAuthority(), codes: map[directory.Code]int{}}
	w.ours.socket, w.theirs.socket = socketPath(t), socketPath(t)
	config := w.ca.serverConfig()
	config.Local = must(ldap.ListenSocket(w.ours.socket))
	m, own := startEmpty(t, config), must(config.Certificate())
	m.configure(&pb.ConfigChange{HashCleartext: new(false), Access: new(controlRules)})
	certificates := fmt.Sprintf("TLSCACertificateFile %q\nTLSCertificateFile %q\nTLSCertificateKeyFile %q", pemFile(t, "CERTIFICATE", w.ca.Leaf.Raw),
		pemFile(t, "CERTIFICATE", own.Leaf.Raw), pemFile(t, "PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(own.PrivateKey))))
	peer := slapdtest.Start(t, slapdtest.Config{Global: controlModules + certificates, Database: controlOverlays, Socket: w.theirs.socket})
	w.ours.address, w.theirs.address = m.address, peer.Address

	entries := []directory.Change{directory.Add(suffix, directory.Attr("objectClass", "domain")), unit(people), serviceAccount(manager), person("bob", 99)}
	for i := range crowdSize {
		entries = append(entries, w.person(i))
	}
	entries = append(entries, group(staff, bob, userDN(1), userDN(2), userDN(crowdSize)))
	admin := dial(t, peer.URL, adminDN)
	for _, c := range entries {
		r := client.NewAddRequest(c.DN, nil)
		for _, a := range c.Attributes {
			r.Attribute(a.Name, a.Values)
		}
		check(t, admin.Add(r))
	}
	m.apply(entries...)
	check(t, admin.Modify(replace(userDN(0), "authzTo", "dn.onelevel:"+people)))
	return w
}

func userDN(i int) string { return fmt.Sprintf("uid=u%d,%s", i, people) }

// person has a cleartext password, without which slapd cannot check PLAIN.
func (w *controlTwins) person(i int) directory.Change {
	c := person(fmt.Sprint("u", i), 100+10*(i*5%crowdSize))
	c.Attributes[len(c.Attributes)-1] = directory.Attr("userPassword", secret)
	for _, choice := range []directory.Attribute{
		directory.Attr("title", "Ada", "bob", "Countess", "Dean", "eve"), directory.Attr("sn;lang-de", "Ada", "Graf"),
		directory.Attr("manager", bob, userDN(1), userDN(2), userDN(crowdSize), staff),
	} {
		if choice.Values = slices.DeleteFunc(choice.Values, func(string) bool { return !w.oneIn(3) }); len(choice.Values) > 0 {
			c.Attributes = append(c.Attributes, choice)
		}
	}
	return c
}

// compare runs a client at both servers.
func (w *controlTwins) compare(what string, run func(endpoints) reply) {
	w.t.Helper()
	want := run(w.theirs)
	w.codes[want.Code]++
	same(w.t, what, run(w.ours), want)
}

// search compares one search, on a connection of its own: slapd keeps each list view until that closes.
func (w *controlTwins) search(ordered bool, filter, attributes string, controls ...client.Control) {
	w.t.Helper()
	dn := w.pick(userDN(0), userDN(1), manager)
	w.compare(fmt.Sprintf("%s searches %s for %s with %q", dn, filter, attributes, controls), func(server endpoints) reply {
		r := dialRaw(w.t, "tcp", server.address).bound(dn)
		defer func() { check(w.t, r.Close()) }()
		got := r.find(filter, attributes, controls...)
		if !ordered {
			slices.Sort(got.Entries)
		}
		return got
	})
}

func (w *controlTwins) people() string {
	return w.pick("(uid=*)", "(uid=*)", "(uid=u1*)", "(&(uid=*)(title=ada))", "(uid=nobody)")
}

func (w *controlTwins) sort() {
	w.search(true, w.people(), "1.1", sequenceControl("1.2.840.113556.1.4.473", func(b *wire.Buffer) {
		for _, attribute := range []string{"title", "uid"} {
			key := b.Open(wire.TagSequence)
			b.Bytes(wire.TagString, attribute)
			b.Bytes(wire.Primitive(0), "caseIgnoreOrderingMatch")
			b.Bool(wire.Primitive(1), w.oneIn(2))
			b.Close(key)
		}
	}))
}

func (w *controlTwins) listView() {
	// slapd takes an offset that comes to less than 1 for a position of 0.
	count := w.IntN(2) * (1 + w.IntN(3))
	controls := []client.Control{byOffset(w.IntN(4), w.IntN(4), 1+w.IntN(cmp.Or(count, crowdSize)+1), count), sortBy("uidNumber", w.oneIn(2))}
	if w.oneIn(2) {
		controls[0] = byValue(w.IntN(4), w.IntN(4), fmt.Sprint(80+5*w.IntN(32)))
	}
	if w.oneIn(20) {
		controls = controls[:1]
	}
	w.search(true, w.pick("(uid=*)", "(uid=u1*)", "(uid=nobody)"), "uidNumber", controls...)
}

func (w *controlTwins) matchValues() {
	var tests []string
	for range 1 + w.IntN(3) {
		tests = append(tests, w.pick("(title=ADA)", "(title=*e*)", "(sn;lang-de=*)", "(name=u1*)", "(mail=*)", "(uidNumber>=150)", "(uidNumber<=120)",
			"(title:caseExactMatch:=ada)", "(title:caseExactMatch:=Ada)", "(manager="+strings.ToUpper(bob)+")", "(objectClass=posixAccount)", "(bogus=1)", "(entryDN=*)"))
	}
	w.search(false, w.people(), w.pick("title,mail,uidNumber,manager,objectClass,sn", "title", "name,entryDN"), matchedValues(tests...))
}

func (w *controlTwins) dereference() {
	wanted := func() string {
		return w.pick("uid", "title,mail", "surname,uidNumber,manager", "member,cn", "sn;lang-de")
	}
	specs := []string{w.pick("manager:", "manager:", "member:", "cn:", "bogus:") + wanted()}
	if w.oneIn(2) {
		specs = append(specs, "member:"+wanted())
	}
	control := deref(specs...)
	control.Criticality = w.oneIn(2)
	w.search(false, w.pick("(cn=staff)", "(uid=*)"), w.pick("1.1", "manager"), control)
}
