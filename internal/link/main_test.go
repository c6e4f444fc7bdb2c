package link_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	suffix   = grouptest.Suffix
	admin    = "cn=admin," + suffix
	password = "secret"
	// storedPassword is that password in a scheme that is quick to check.
	storedPassword = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ="
)

var must = grouptest.Must

// site is a group that serves LDAP at addresses that outlast its nodes.
type site struct {
	*grouptest.Group
	t    *testing.T
	sid  directory.SID
	ldap []string
}

func newSite(t *testing.T, sid directory.SID) *site { return newSiteOf(t, sid, 1) }

func newSiteOf(t *testing.T, sid directory.SID, size int, configure ...func(*env.Config)) *site {
	s := &site{t: t, sid: sid}
	for range size {
		s.ldap = append(s.ldap, loopback.FreeAddress(t))
	}
	s.found(configure...)
	return s
}

func (s *site) found(configure ...func(*env.Config)) {
	next := 0
	s.Group = grouptest.Start(s.t, len(s.ldap), append([]func(*env.Config){func(c *env.Config) {
		c.LDAP.Listen, c.Logger = s.ldap[next], c.Logger.Named(fmt.Sprint("sid", s.sid))
		// A master that stops is replaced at once. One that is only starved by a load must not be.
		c.ElectionTimeout = 2 * time.Second
		if next++; c.Bootstrap != nil {
			c.Bootstrap.SID = s.sid
		}
	}}, configure...)...)
	s.configure(&pb.ConfigChange{AdminPassword: new(storedPassword)})
}

// wipe replaces the group by an empty one at the same addresses.
func (s *site) wipe() {
	s.stop()
	s.found()
}

func (s *site) stop() {
	for _, n := range s.Nodes {
		n.Stop()
	}
}

func (s *site) start() {
	for _, n := range s.Nodes {
		if n.Env == nil {
			n.Start()
		}
	}
}

func (s *site) restart() {
	s.stop()
	s.start()
}

func (s *site) configure(change *pb.ConfigChange) {
	s.t.Helper()
	_, err := s.Client(s.Master()).Apply(grouptest.Context(s.t), service.Transaction{Config: change})
	must(s.t, err)
}

func (s *site) urls() (urls []string) {
	for _, address := range s.ldap {
		urls = append(urls, "ldap://"+address)
	}
	return urls
}

// server is a repnode group or a slapd.
type server interface {
	urls() []string
	dump(base string) dump
}

// follow adds a link that binds as the administrator.
func (s *site) follow(name string, provider server, options ...func(*env.Link)) {
	s.t.Helper()
	link := env.Link{Name: name, URLs: provider.urls(), BindDN: admin, Password: password}
	for _, option := range options {
		option(&link)
	}
	must(s.t, s.Master().AddLink(grouptest.Context(s.t), link))
}

func based(rdns string) func(*env.Link) { return func(l *env.Link) { l.Base = dn(rdns) } }

func boundAs(rdns string) func(*env.Link) { return func(l *env.Link) { l.BindDN = dn(rdns) } }

func inRounds(l *env.Link) { l.Mode, l.Interval = env.LinkRefresh, 20*time.Millisecond }

func (s *site) pause(name string) { must(s.t, s.Master().PauseLink(grouptest.Context(s.t), name)) }

func (s *site) resume(name string) { must(s.t, s.Master().ResumeLink(grouptest.Context(s.t), name)) }

func (s *site) reload(name string) { must(s.t, s.Master().ReloadLink(grouptest.Context(s.t), name)) }

func (s *site) write(changes ...directory.Change) {
	s.t.Helper()
	s.Master().Write(changes...)
}

func (s *site) try(changes ...directory.Change) error {
	_, err := s.Master().Apply(grouptest.Context(s.t), changes)
	return err
}

func (s *site) status() env.Status {
	s.t.Helper()
	status, err := s.Master().Status(grouptest.Context(s.t))
	must(s.t, err)
	return status
}

func (s *site) link(name string) env.LinkStatus {
	s.t.Helper()
	for _, link := range s.status().Links {
		if link.Name == name {
			return link
		}
	}
	return env.LinkStatus{}
}

func (s *site) awaitLink(name, what string, holds func(env.LinkStatus) bool) (last env.LinkStatus) {
	s.t.Helper()
	await(s.t, func() string {
		if last = s.link(name); holds(last) {
			return ""
		}
		return fmt.Sprintf("link %s is not %s: %+v", name, what, last)
	})
	return last
}

func (s *site) awaitFollowing(name string) env.LinkStatus {
	s.t.Helper()
	return s.awaitLink(name, "following", func(l env.LinkStatus) bool { return l.State == "following" })
}

func (s *site) awaitError(name, words string) {
	s.t.Helper()
	s.awaitLink(name, "failing with "+words, func(l env.LinkStatus) bool { return strings.Contains(l.LastError, words) })
}

func (s *site) search(q directory.Query) (entries []directory.Entry) {
	s.t.Helper()
	view, err := s.Master().View(grouptest.Context(s.t))
	must(s.t, err)
	defer view.Close()
	for e, err := range view.Search(grouptest.Context(s.t), q) {
		if err != nil && strings.Contains(err.Error(), "no such entry") {
			return nil
		}
		must(s.t, err)
		entries = append(entries, e)
	}
	return entries
}

// entry returns the zero Entry if there is none.
func (s *site) entry(rdns string) directory.Entry {
	s.t.Helper()
	return append(s.search(directory.Query{Base: dn(rdns), Scope: directory.ScopeBase, Attributes: []string{"*", "+"}}), directory.Entry{})[0]
}

func (s *site) has(rdns string) bool { return s.entry(rdns).DN != "" }

func (s *site) awaitValue(rdns, value string) {
	s.t.Helper()
	await(s.t, func() string {
		if have := s.entry(rdns).Value("description"); have != value {
			return fmt.Sprintf("at SID %d, %s says %q and not %q; links: %+v", s.sid, rdns, have, value, s.status().Links)
		}
		return ""
	})
}

func (s *site) context() []string { return s.status().ContextCSN }

// value returns what the suffix advertises for a SID, or "".
func (s *site) value(sid directory.SID) string { return valueOf(s.context(), sid) }

func valueOf(csns []string, sid directory.SID) string {
	for _, text := range csns {
		if strings.Contains(text, fmt.Sprintf("#%03x#", sid)) {
			return text
		}
	}
	return ""
}

func (s *site) conflicts() []env.Conflict {
	return grouptest.Collect(s.t, s.Master().Conflicts(grouptest.Context(s.t)))
}

// dump maps each DN to all that is stored of its entry.
type dump map[string][]string

func (s *site) dump(base string) dump {
	return dumpOf(s.search(directory.Query{Base: base, Attributes: []string{"*", "+"}}))
}

func dumpOf(entries []directory.Entry) dump {
	derived := []string{"entryDN", "hasSubordinates", "subschemaSubentry", "contextCSN", "memberOf"}
	d := dump{}
	for _, e := range entries {
		for _, a := range e.Attributes {
			if !slices.Contains(derived, a.Name) {
				d[e.DN] = append(d[e.DN], fmt.Sprintf("%s: %q", a.Name, slices.Sorted(slices.Values(a.Values))))
			}
		}
		slices.Sort(d[e.DN])
	}
	return d
}

func (d dump) names() []string { return slices.Sorted(maps.Keys(d)) }

// await waits until there is nothing to complain of.
func await(t *testing.T, complaint func() string) {
	t.Helper()
	for giveUp := time.Now().Add(patience); ; {
		began := time.Now()
		if last := complaint(); last == "" {
			return
		} else if began.After(giveUp) {
			t.Fatal(last)
		}
		// Comparing dumps is dear, and must leave the servers time to make them equal.
		time.Sleep(5*time.Millisecond + min(2*time.Since(began), time.Second))
	}
}

// variant runs one case of a long test beside the others. In a reduced run,
// only the one that reaches the most code runs.
func variant(t *testing.T, fullest bool) {
	if effort.Reduced() && !fullest {
		t.Skip("another variant runs")
	}
	t.Parallel()
}

var patience = grouptest.Patience

// awaitEqual waits until servers hold the same entries below a base.
func awaitEqual(t *testing.T, base string, servers ...server) {
	t.Helper()
	await(t, func() string { return differences(base, servers...) })
}

func differences(base string, servers ...server) string {
	first := servers[0].dump(base)
	for i, other := range servers[1:] {
		if diff := cmp.Diff(first, other.dump(base)); diff != "" {
			if s, ok := other.(*site); ok {
				diff += fmt.Sprintf("links: %+v", s.status().Links)
			}
			return fmt.Sprintf("server %d differs from the first (-):\n%s", i+2, diff)
		}
	}
	return ""
}

// awaitSettled waits until groups show the same contextCSN, of so many values.
func awaitSettled(t *testing.T, values int, sites ...*site) {
	t.Helper()
	await(t, func() string { return unsettled(values, sites...) })
}

func unsettled(values int, sites ...*site) string {
	first := sites[0].context()
	for i, s := range sites {
		if own := s.context(); len(own) != values || !slices.Equal(own, first) {
			return fmt.Sprintf("group %d has the contextCSN %v, and the first %v; its links: %+v", i+1, own, first, s.status().Links)
		}
	}
	return ""
}

// dn completes a name with the suffix.
func dn(rdns string) string {
	if rdns == "" {
		return suffix
	}
	return rdns + "," + suffix
}

// add makes a unit of a name that starts with ou, and otherwise a device.
func add(rdns string, more ...directory.Attribute) directory.Change {
	class, rdn := "device", strings.Split(strings.Split(rdns, ",")[0], "=")
	if rdn[0] == "ou" {
		class = "organizationalUnit"
	}
	return directory.Add(dn(rdns), append([]directory.Attribute{directory.Attr("objectClass", class), directory.Attr(rdn[0], rdn[1])}, more...)...)
}

func adds(names ...string) (changes []directory.Change) {
	for _, rdns := range names {
		changes = append(changes, add(rdns))
	}
	return changes
}

// tree is the suffix entry and more.
func tree(names ...string) []directory.Change {
	top := directory.Add(suffix, directory.Attr("objectClass", "domain"), directory.Attr("dc", "example"))
	return append([]directory.Change{top}, adds(names...)...)
}

func account(rdns string) directory.Change {
	c := add(rdns, directory.Attr("userPassword", storedPassword))
	c.Attributes[0].Values = append(c.Attributes[0].Values, "simpleSecurityObject")
	return c
}

func says(value string) directory.Attribute { return directory.Attr("description", value) }

func set(rdns, value string) directory.Change {
	return directory.Modify(dn(rdns), directory.ReplaceValues("description", value))
}

func del(rdns string) directory.Change { return directory.Delete(dn(rdns)) }

func rename(rdns, rdn string) directory.Change { return directory.Rename(dn(rdns), rdn) }

func move(rdns, parent string) directory.Change { return directory.Move(dn(rdns), dn(parent)) }

// swap exchanges the names of two siblings.
func swap(a, b, parent string) []directory.Change {
	passing := strings.Split(a, "=")[0] + "=passing"
	return []directory.Change{rename(a+","+parent, passing), rename(b+","+parent, a), rename(passing+","+parent, b)}
}
