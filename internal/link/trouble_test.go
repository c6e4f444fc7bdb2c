package link_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	pb "github.com/repnode/repnode/proto"
)

// selfSigned writes a certificate for a host and its key into one file, and returns that and the certificate.
func selfSigned(t *testing.T, host string) (path string, certificate []byte) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(host)}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	path, certificate = filepath.Join(t.TempDir(), "ldap.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	must(t, os.WriteFile(path, slices.Concat(certificate, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})), 0o600))
	return path, certificate
}

func TestCertificatesAreVerified(t *testing.T) {
	t.Parallel()
	secure := loopback.FreeAddress(t)
	host, _, _ := strings.Cut(secure, ":")
	path, ca := selfSigned(t, host)
	_, otherCA := selfSigned(t, host)
	p := newSiteOf(t, 1, 1, func(c *env.Config) { c.LDAP.ListenTLS, c.LDAP.CertFile, c.LDAP.KeyFile = secure, path, path })
	plain, c := newSite(t, 2), newSite(t, 0)
	p.write(tree()...)
	for i, try := range []struct {
		url, refusal string
		ca           []byte
	}{
		{"ldaps://" + secure, "", ca},
		{p.urls()[0], "", ca},
		{"ldaps://" + secure, "unknown authority", nil},
		{p.urls()[0], "unknown authority", otherCA},
		{plain.urls()[0], "StartTLS", ca},
	} {
		name := fmt.Sprint(i)
		if c.follow(name, nowhere{url: try.url}, func(l *env.Link) { l.CA = try.ca }); try.refusal == "" {
			c.awaitFollowing(name)
		} else {
			c.awaitError(name, try.refusal)
		}
	}
}

func TestLinkToItsOwnGroup(t *testing.T) {
	t.Parallel()
	s := newSite(t, 0)
	s.write(tree()...)
	s.follow("self", s)
	s.awaitError("self", "this very cluster")
}

func TestConsumerComesToAMemberThatLags(t *testing.T) {
	t.Parallel()
	p := newSiteOf(t, 1, 3)
	p.write(tree("cn=old")...)
	p.AwaitWell()
	master := p.Master()
	lagging := master.Others()[0]
	p.Net.Cut(lagging.Config.Name)
	p.write(add("cn=new"), del("cn=old"))
	latest := pull(t, "ldap://"+master.LDAPAddress(), asks{}).cookie
	exact, plain := startSync(t, "ldap://"+lagging.LDAPAddress(), since(latest)), startSync(t, "ldap://"+lagging.LDAPAddress(), since(bare(latest)))
	p.Net.Heal()
	for _, h := range []heard{listen(t, exact), listen(t, plain)} {
		if h.err != nil || h.messages != 1 || !h.deletes {
			t.Errorf("the member that lagged has answered %+v", h)
		}
	}
}

func TestLinkMovesOnToTheNextURL(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p, c := newSiteOf(t, 1, 3), newSite(t, 0)
	p.write(tree("cn=x")...)
	c.follow("p", p)
	awaitSettled(t, 1, p, c)
	p.Nodes[0].Kill()
	p.write(set("cn=x", "after"))
	if c.awaitValue("cn=x", "after"); c.awaitFollowing("p").Received != 3 {
		t.Errorf("the next member has sent more than the change: %+v", c.link("p"))
	}
}

func TestFilteredLink(t *testing.T) {
	for _, kind := range []string{"repnode", "slapd"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			var p interface {
				server
				write(...directory.Change)
			}
			if kind == "slapd" {
				p = newSlapd(t, syncprovModule, syncprov)
			} else {
				p = newSite(t, 1)
			}
			c := newSite(t, 0)
			p.write(append(tree("ou=a", "ou=b"), add("cn=1,ou=a", says("yes")), add("cn=2,ou=a", says("no")))...)
			c.follow("p", p, func(l *env.Link) { l.Filter = "(description=yes)" })
			holds := func(names ...string) {
				t.Helper()
				await(t, func() string {
					var got []string
					for _, e := range c.search(directory.Query{Attributes: []string{"structuralObjectClass"}}) {
						if e.DN != suffix {
							got = append(got, strings.TrimSuffix(e.DN, ","+suffix)+" "+e.Value("structuralObjectClass"))
						}
					}
					if slices.Sort(got); !slices.Equal(got, names) {
						return fmt.Sprintf("the consumer holds %q, and not %q", got, names)
					}
					return ""
				})
			}
			holds("cn=1,ou=a device", "ou=a glue")
			p.write(set("cn=2,ou=a", "yes"), set("ou=a", "yes"))
			holds("cn=1,ou=a device", "cn=2,ou=a device", "ou=a organizationalUnit")
			p.write(set("ou=a", "no"), set("cn=1,ou=a", "no"))
			holds("cn=2,ou=a device", "ou=a glue")
			p.write(move("cn=2,ou=a", "ou=b"))
			holds("cn=2,ou=b device", "ou=b glue")
		})
	}
}

// An entry that fails the filter on the copy would stay there for good, and its password with it.
func TestAFilterMustHoldOnTheCopy(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, "access to attrs=description by * search\naccess to * by * read\n"+syncprov), newSite(t, 0)
	for _, filter := range []string{"(&(cn=*)(!(MEMBEROF=cn=staff)))", "(1.3.6.1.1.16.4=*)"} {
		err := c.Master().AddLink(grouptest.Context(t), env.Link{Name: "p", URLs: p.urls(), Filter: filter})
		if !errors.Is(err, directory.ErrUnwilling) || !strings.Contains(err.Error(), "cannot use") {
			t.Errorf("the filter %s gives %v", filter, err)
		}
	}
	p.write(append(tree(), account("cn=link"), add("cn=1", says("yes")))...)
	c.follow("p", p, boundAs("cn=link"), func(l *env.Link) { l.Filter = "(description=yes)" })
	if c.awaitWarning("does not match the link's filter"); c.has("cn=1") {
		t.Error("the entry was copied")
	}
}

func TestTheNilUUIDIsHeldBack(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 1)
	p.write(tree("cn=1")...)
	p.Load("dn: " + dn("cn=nil") + "\nobjectClass: device\ncn: nil\nentryUUID: 00000000-0000-0000-0000-000000000000\n")
	c.follow("p", p)
	if c.awaitHeld("cn=nil"); c.has("cn=nil") || !c.has("cn=1") {
		t.Errorf("the copy has %v", c.dump(suffix))
	}
	if err := c.try(add("cn=2")); err != nil {
		t.Errorf("an add of another name gives %v", err)
	}
	polling := newSite(t, 0)
	polling.follow("p", p, byPolling)
	if polling.awaitHeld("cn=nil"); polling.has("cn=nil") || !polling.has("cn=1") {
		t.Errorf("the polled copy has %v", polling.dump(suffix))
	}
}

func TestAHeldEntryThatSlapdDeletesIsForgotten(t *testing.T) {
	for name, more := range map[string]string{"no session log": "", "session log": sessionLog} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newSlapd(t, syncprovModule+"attributetype "+sizeAsText+"\nobjectclass "+widgetClass+"\n", syncprov+more)
			c := newSite(t, 0)
			c.configure(&pb.ConfigChange{AddSchema: definitions(sizeAsNumber, widgetClass)})
			p.write(tree()...)
			c.follow("p", p, inRounds)
			awaitSameContext(t, c, p)
			p.write(widget("w"))
			c.awaitWarning("held back")
			p.write(del("cn=w"))
			awaitSameContext(t, c, p)
			c.awaitLink("p", "rid of the entry", func(l env.LinkStatus) bool { return !strings.Contains(fmt.Sprint(l.Warnings), "held back") })
		})
	}
}

// A sweep takes the youngest first, so parents that are younger than their children wait in the backlog.
func TestASweepKeepsMoreConflictsThanOneRecordHolds(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it moves many megabytes")
	}
	for _, waits := range []bool{false, true} {
		t.Run(fmt.Sprint("in the backlog: ", waits), func(t *testing.T) {
			const entries = 7
			p, c := newSite(t, 1), newSite(t, 0)
			p.write(tree()...)
			c.write(tree()...)
			for i := range entries {
				child, parent := fmt.Sprint("cn=child", i), fmt.Sprint("cn=", i)
				bulky := account(parent)
				bulky.Attributes[2].Values = []string{"{SHA}" + strings.Repeat("x", 15<<20)}
				if c.write(add(child), bulky); waits {
					c.write(move(child, parent))
				}
			}
			c.follow("p", p)
			c.awaitFollowing("p")
			if awaitEqual(t, "", p, c); len(c.conflicts()) < 2*entries {
				t.Errorf("%d versions were kept", len(c.conflicts()))
			}
		})
	}
}

func TestSubtreeMovesFromOneLinkToAnother(t *testing.T) {
	t.Parallel()
	p, h := branches(t)
	h.follow("b", p, based("ou=b"))
	p.write(adds("ou=moves,ou=a", "cn=along,ou=moves,ou=a")...)
	for i, late := range []string{"a", "b", "b", "a"} {
		awaitEqual(t, dn("ou=a"), p, h)
		awaitEqual(t, dn("ou=b"), p, h)
		from, to := []string{"a", "b"}[i%2], []string{"b", "a"}[i%2]
		h.pause(late)
		p.write(move("ou=moves,ou="+from, "ou="+to))
		h.awaitLink(map[string]string{"a": "b", "b": "a"}[late], "up to date", func(l env.LinkStatus) bool { return valueOf(l.Position, 2) == p.value(2) })
		h.resume(late)
		h.awaitFollowing(late)
	}
	awaitEqual(t, dn("ou=a"), p, h)
	awaitEqual(t, dn("ou=b"), p, h)
}

func TestEmptiedProviderSweepsNothing(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 0)
	p.write(tree("cn=1")...)
	c.follow("p", p)
	awaitSettled(t, 1, p, c)
	p.wipe()
	c.awaitLink("p", "warning of the missing base", func(l env.LinkStatus) bool { return len(l.Warnings) > 0 && l.State == "following" })
	if !c.has("cn=1") {
		t.Error("an empty provider has emptied its consumer")
	}
}

func TestAddReplacesGlue(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 0)
	p.write(tree("ou=a")...)
	c.follow("p", p, based("ou=a"))
	c.awaitFollowing("p")
	c.write(tree()...)
	if top := c.entry(""); !slices.Equal(top.Values("objectClass"), []string{"domain"}) || !c.has("ou=a") || c.try(tree()...) == nil {
		t.Errorf("the suffix entry is %v", top)
	}
	c.Verify()
}

func TestPeerWhoseClockIsDaysAhead(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule+"serverID 2\n", syncprov), newSite(t, 1)
	future := time.Now().UTC().Add(72*time.Hour).Format("20060102150405.000000Z") + "#000000#002#000000"
	p.Load("dn: " + suffix + "\nobjectClass: domain\ndc: example\nentryCSN: " + future + "\n")
	c.follow("p", p)
	if link := c.awaitFollowing("p"); !strings.Contains(fmt.Sprint(link.Warnings), "72h0m0s ahead") {
		t.Errorf("the link is %+v", link)
	}
	c.write(set("", "written here"))
	c.reload("p")
	if c.awaitFollowing("p"); c.entry("").Value("description") != "written here" || c.value(1) <= future {
		t.Errorf("a later write has lost to the future: %v", c.entry(""))
	}
}

func TestPeerWhoseClockIsYearsBehind(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule+"serverID 2\n", syncprov), newSite(t, 1)
	backdated, year := newRecordingProxy(t, p), regexp.MustCompile(`\d{4}(\d{10}\.\d{6}Z#)`)
	backdated.alter(func(data []byte) []byte { return year.ReplaceAll(data, []byte("2004$1")) })
	p.write(tree()...)
	c.follow("p", backdated)
	if link := c.awaitFollowing("p"); len(link.Warnings) > 0 {
		t.Errorf("old entries alone say nothing of a clock: %q", link.Warnings)
	}
	p.write(add("cn=late", says("arrived")))
	c.awaitValue("cn=late", "arrived")
	if link := c.link("p"); !strings.Contains(fmt.Sprint(link.Warnings), "behind this one") {
		t.Errorf("the link is %+v", link)
	}
}

func TestSlapdsBaseIsRenamedAndComesBack(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
	p.write(tree("ou=in", "cn=1,ou=in", "cn=2,ou=in")...)
	c.follow("p", p, based("ou=in"))
	c.awaitFollowing("p")
	// At the write after the rename slapd ends the search with e-syncRefreshRequired.
	p.write(rename("ou=in", "ou=away"), del("cn=1,ou=away"), set("cn=2,ou=away", "meanwhile"))
	c.awaitError("p", "the provider has no")
	p.write(rename("ou=away", "ou=in"))
	awaitEqual(t, dn("ou=in"), p, c)
}

// slapd sends entries in the order in which they were made, so these come before their parent.
func TestMoreOrphansThanALinkMayHold(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it moves many megabytes")
	}
	t.Parallel()
	const orphans = 34
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
	p.write(tree()...)
	for i := range orphans {
		bulky := account(fmt.Sprint("cn=", i))
		bulky.Attributes[2].Values = []string{strings.Repeat("x", 1<<20)}
		p.write(bulky)
	}
	p.write(add("ou=parent", says("no glue")))
	for i := range orphans {
		p.write(move(fmt.Sprint("cn=", i), "ou=parent"))
	}
	c.follow("p", p)
	c.awaitFollowing("p")
	c.awaitValue("ou=parent", "no glue")
	if got := len(c.search(directory.Query{Base: dn("ou=parent"), Scope: directory.ScopeOne, Attributes: []string{"1.1"}})); got != orphans || len(c.conflicts()) > 0 {
		t.Errorf("the parent has %d children, and there are %d conflicts", got, len(c.conflicts()))
	}
	c.Verify()
}

func TestARolledBackRecordOfALinkIsSavedAndFetchedAgain(t *testing.T) {
	t.Parallel()
	p := newSite(t, 1)
	c := newSiteOf(t, 0, 3, func(c *env.Config) {
		if c.Bootstrap != nil {
			c.ElectionTimeout = patience // It stays in office while it is cut off.
		}
	})
	p.write(tree()...)
	c.follow("p", p)
	c.awaitFollowing("p")
	c.AwaitWell()
	old := c.Nodes[0]
	before := old.Own().LastVLSN
	c.Net.Cut(old.Config.Name)
	p.write(add("cn=stranded"))
	grouptest.Eventually(t, "a record that only the old master has", func() bool { return old.Own().LastVLSN > before })
	grouptest.Eventually(t, "another master", func() bool { return c.Master() != old })
	c.Net.Heal()
	grouptest.Eventually(t, "the old master to follow", func() bool { return old.Own().AppliedVLSN > before })
	c.Verify()
	awaitEqual(t, "", p, c)
	var lost strings.Builder
	if must(t, c.Client(old).Lost(grouptest.Context(t), &lost)); !strings.Contains(lost.String(), "dn: "+dn("cn=stranded")) {
		t.Errorf("the old master has saved:\n%s", &lost)
	}
}

func TestWatchSeesWhatALinkBrings(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 2)
	members := make([]string, 200)
	for i := range members {
		members[i] = dn(fmt.Sprint("cn=", i))
	}
	p.write(append(tree("cn=x"), directory.Add(dn("cn=group"), directory.Attr("objectClass", "groupOfNames"), directory.Attr("member", members...)))...)
	c.follow("p", p)
	c.awaitFollowing("p")
	from := c.Master().Write(add("cn=mark"))
	p.write(directory.Modify(dn("cn=group"), directory.AddValues("member", dn("cn=x"))), del("cn=x"))
	var got []string
	for event, err := range c.Master().Watch(grouptest.Context(t), from, "") {
		must(t, err)
		for _, change := range event.Changes {
			got = append(got, fmt.Sprintf("%v %s %v", change.Op, change.DN, change.Mods))
		}
		if len(got) >= 2 {
			break
		}
	}
	if want := []string{"delete " + dn("cn=x") + " []", "modify " + dn("cn=group") + " [{add {member [" + dn("cn=x") + "]}}]"}; !slices.Equal(got, want) {
		t.Errorf("the watch has seen %q", got)
	}
}
