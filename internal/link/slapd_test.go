package link_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// slapd is Debian's server as a peer.
type slapd struct {
	*slapdtest.Server
	t *testing.T
}

const (
	syncprovModule = "moduleload syncprov\n"
	syncprov       = "index entryCSN,entryUUID eq\noverlay syncprov\n"
	sessionLog     = "syncprov-sessionlog 1000\n"
)

func newSlapd(t *testing.T, global, database string) *slapd {
	return &slapd{slapdtest.Start(t, slapdtest.Config{Global: global, Database: database}), t}
}

// syncrepl is the line that makes slapd follow a group.
func syncrepl(provider server, base, kind string) string {
	return fmt.Sprintf("syncrepl rid=7 provider=%s type=%s interval=00:00:00:01 retry=\"1 +\" searchbase=%q bindmethod=simple binddn=%q credentials=%s\n",
		provider.urls()[0], kind, base, admin, password)
}

func (s *slapd) urls() []string { return []string{s.URL} }

func bind(t *testing.T, url, name string) *goldap.Conn {
	t.Helper()
	conn, err := goldap.DialURL(url)
	must(t, err)
	must(t, conn.Bind(name, password))
	return conn
}

func (s *slapd) search(base string, scope int) (entries []directory.Entry) {
	s.t.Helper()
	conn := bind(s.t, s.URL, admin)
	defer func() { must(s.t, conn.Close()) }()
	result, err := conn.Search(&goldap.SearchRequest{BaseDN: base, Scope: scope, Filter: "(objectClass=*)", Attributes: []string{"*", "+"}})
	if goldap.IsErrorWithCode(err, goldap.LDAPResultNoSuchObject) {
		return nil
	}
	must(s.t, err)
	for _, found := range result.Entries {
		e := directory.Entry{DN: found.DN}
		for _, a := range found.Attributes {
			e.Attributes = append(e.Attributes, directory.Attr(a.Name, a.Values...))
		}
		entries = append(entries, e)
	}
	return entries
}

func (s *slapd) dump(base string) dump { return dumpOf(s.search(base, goldap.ScopeWholeSubtree)) }

func (s *slapd) context() []string {
	return append(s.search(suffix, goldap.ScopeBaseObject), directory.Entry{})[0].Values("contextCSN")
}

func (s *slapd) write(changes ...directory.Change) {
	s.t.Helper()
	conn := bind(s.t, s.URL, admin)
	defer func() { must(s.t, conn.Close()) }()
	for _, c := range changes {
		must(s.t, perform(conn, c))
	}
}

func perform(conn *goldap.Conn, c directory.Change) error {
	switch c.Op {
	case directory.OpAdd:
		request := goldap.NewAddRequest(c.DN, nil)
		for _, a := range c.Attributes {
			request.Attribute(a.Name, a.Values)
		}
		return conn.Add(request)
	case directory.OpModify:
		request := goldap.NewModifyRequest(c.DN, nil)
		for _, mod := range c.Mods {
			request.Replace(mod.Name, mod.Values)
		}
		return conn.Modify(request)
	case directory.OpRename:
		return conn.ModifyDN(goldap.NewModifyDNRequest(c.DN, c.NewRDN, c.DeleteOldRDN, c.NewParent))
	}
	return conn.Del(goldap.NewDelRequest(c.DN, nil))
}

func awaitSameContext(t *testing.T, group *site, other *slapd) {
	t.Helper()
	await(t, func() string {
		if ours, theirs := group.context(), slices.Sorted(slices.Values(other.context())); !slices.Equal(slices.Sorted(slices.Values(ours)), theirs) {
			return fmt.Sprintf("repnode has the contextCSN %v, and slapd %v", ours, theirs)
		}
		return ""
	})
}

func TestSlapdFollowsRepnode(t *testing.T) {
	for _, base := range []string{suffix, dn("ou=in")} {
		t.Run(base, func(t *testing.T) {
			variant(t, base != suffix)
			p := newSite(t, 1)
			p.write(stock()...)
			live, away := newSlapd(t, "", syncrepl(p, base, "refreshAndPersist")), newSlapd(t, "", syncrepl(p, base, "refreshOnly"))
			awaitEqual(t, base, p, live, away)
			for i, e := range exercises() {
				t.Log(e.name)
				if away.Stop(); i%5 == 4 {
					p.restart()
				}
				p.write(e.changes...)
				away.Restart()
				awaitEqual(t, base, p, live, away)
			}
			if base == suffix {
				awaitSameContext(t, p, live)
				awaitSameContext(t, p, away)
			}
		})
	}
}

func TestRepnodeFollowsSlapd(t *testing.T) {
	effort.Long(t)
	for name, database := range map[string]string{"no session log": syncprov, "session log": syncprov + sessionLog} {
		for _, base := range []string{"", "ou=in"} {
			t.Run(name+" "+base, func(t *testing.T) {
				variant(t, database != syncprov && base != "")
				p := newSlapd(t, syncprovModule, database)
				p.write(stock()...)
				live, away, rounds, onward := newSite(t, 0), newSite(t, 0), newSite(t, 3), newSite(t, 0)
				live.follow("p", p, based(base))
				away.follow("p", p, based(base))
				rounds.follow("p", p, based(base), inRounds)
				onward.follow("away", away)
				awaitEqual(t, dn(base), p, live, away, rounds, onward)
				for i, e := range exercises() {
					t.Log(e.name)
					away.awaitFollowing("p")
					away.stop()
					if rounds.pause("p"); i%5 == 4 {
						p.Restart()
					}
					live.awaitFollowing("p")
					p.write(e.changes...)
					away.start()
					rounds.resume("p")
					awaitEqual(t, dn(base), p, live, away, rounds, onward)
				}
				for _, s := range []*site{live, away, rounds, onward} {
					awaitSameContext(t, s, p)
					if s.Verify(); len(s.conflicts()) > 0 {
						t.Errorf("one writer has caused conflicts: %+v", s.conflicts())
					}
				}
			})
		}
	}
}

func newWritingSlapd(t *testing.T, follows server, more string) *slapd {
	return newSlapd(t, syncprovModule+"serverID 2\n", syncprov+more+syncrepl(follows, suffix, "refreshAndPersist")+"multiprovider on\n")
}

func bothWays(t *testing.T, more string) (*site, *slapd) {
	group := newSite(t, 1)
	group.write(stock()...)
	other := newWritingSlapd(t, group, more)
	awaitEqual(t, suffix, group, other)
	group.follow("slapd", other)
	group.awaitFollowing("slapd")
	return group, other
}

func TestSlapdAndRepnodeBothWrite(t *testing.T) {
	effort.Long(t)
	for first := range 2 {
		for name, more := range map[string]string{"no session log": "", "session log": sessionLog} {
			t.Run(fmt.Sprint(name, " ", first), func(t *testing.T) {
				variant(t, first == 0 && more == "")
				group, other := bothWays(t, more)
				for i, e := range exercises() {
					t.Log(e.name)
					switch away := (i/2+len(more))%2 == 0; {
					case i%2 == first && away:
						other.Stop()
						group.write(e.changes...)
						other.Restart()
					case i%2 == first:
						group.write(e.changes...)
					case away:
						group.stop()
						other.write(e.changes...)
						group.start()
					default:
						other.write(e.changes...)
					}
					awaitEqual(t, suffix, group, other)
					awaitSameContext(t, group, other)
				}
				group.Verify()
			})
		}
	}
}

// The outcome must not depend on which of the two links is the first to come back.
func TestConflictsWithSlapd(t *testing.T) {
	effort.Long(t)
	for _, late := range []string{"slapd", "repnode"} {
		t.Run(late+" asks last", func(t *testing.T) {
			t.Parallel()
			group := newSite(t, 1)
			group.write(stock()...)
			toGroup := newRecordingProxy(t, group)
			other := newWritingSlapd(t, toGroup, "")
			toSlapd := newRecordingProxy(t, other)
			awaitEqual(t, suffix, group, other)
			group.follow("slapd", toSlapd)
			group.awaitFollowing("slapd")
			other.write(set("ou=out", "slapd has written"))
			awaitSameContext(t, group, other)

			other.Stop()
			group.write(set("cn=1,ou=a,ou=in", "earlier"), add("cn=twice,ou=in", says("earlier")), del("cn=2,ou=a,ou=in"))
			group.stop()
			other.Restart()
			other.write(set("cn=1,ou=a,ou=in", "later"), add("cn=twice,ou=in", says("later")), set("cn=2,ou=a,ou=in", "later"))
			quick, slow := toSlapd, toGroup
			if late == "repnode" {
				quick, slow = toGroup, toSlapd
			}
			slow.cut(anyAnswer)
			quick.forget()
			group.start()
			quick.awaitAnswer()
			slow.rounds(1)
			slow.cut("")

			for _, rdns := range []string{"cn=1,ou=a,ou=in", "cn=twice,ou=in", "cn=2,ou=a,ou=in"} {
				group.awaitValue(rdns, "later")
			}
			awaitEqual(t, suffix, group, other)
			if lost := losers(group); !slices.Equal(lost, []string{"cn=1 earlier", "cn=2 deleted", "cn=twice earlier"}) {
				t.Errorf("the conflicts are %q", lost)
			}
		})
	}
}

// losers sums up each conflict by its RDN and its description.
func losers(s *site) (lost []string) {
	for _, c := range s.conflicts() {
		what := directory.Entry{Attributes: c.Change.Attributes}.Value("description")
		if c.Change.Op == directory.OpDelete {
			what = "deleted"
		}
		lost = append(lost, strings.Split(c.Change.DN, ",")[0]+" "+what)
	}
	slices.Sort(lost)
	return lost
}

func TestSlapdOlderThanTheTombstones(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p := newSite(t, 1)
	p.write(stock()...)
	consumer := newSlapd(t, "", syncrepl(p, suffix, "refreshAndPersist"))
	awaitSameContext(t, p, consumer)
	consumer.Stop()
	old := pull(t, p.urls()[0], asks{}).cookie
	p.write(del("cn=1,ou=a,ou=in"), set("cn=2,ou=a,ou=in", "changed"))
	expireAll(p, old)
	consumer.Restart()
	awaitEqual(t, suffix, p, consumer)
}

func TestWhatSlapdRefusesDeletesNothing(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
	p.write(append(stock(), account("cn=link"))...)
	c.follow("p", p, boundAs("cn=link"))
	awaitSameContext(t, c, p)
	whole := c.dump("")
	for words, config := range map[string]slapdtest.Config{
		"size limit":   {Global: syncprovModule, Database: "sizelimit 3\n" + syncprov},
		"--mode poll":  {Global: syncprovModule},
		"or hides it":  {Global: syncprovModule, Database: "access to attrs=userPassword by * auth\naccess to * by * none\n" + syncprov},
		"has SID 9, a": {Global: syncprovModule + "serverID 9\n", Database: syncprov},
	} {
		p.Configure(config)
		if p.Restart(); strings.Contains(words, "SID") {
			twin := newSite(t, 9)
			twin.follow("p", p)
			twin.awaitError("p", words)
			continue
		}
		c.reload("p")
		if c.awaitError("p", words); !slices.Equal(c.dump("").names(), whole.names()) {
			t.Fatalf("after %q the consumer holds only %v", words, c.dump("").names())
		}
	}
}
