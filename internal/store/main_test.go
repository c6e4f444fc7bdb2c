package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/cluster/membership"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	suffix = "dc=example,dc=com"
	people = "ou=People," + suffix
	ada    = "uid=ada," + people
	admin  = "cn=admin," + suffix
)

var (
	attr  = directory.Attr
	epoch = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
)

// tester is what *testing.T, *testing.B and *rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
	Context() context.Context
}

func check(t tester, err error) {
	if err != nil {
		t.Helper()
		t.Fatalf("unexpected error: %v", err)
	}
}

func openOn(t tester, fs vfs.FS, dir string) *Store {
	t.Helper()
	s, err := Open(dir, Options{FS: fs, MemTableSize: 1 << 20})
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// master plays the node's part: it keeps a log, and applies it when told to.
type master struct {
	*Store
	t       tester
	fs      *powercut.Memory
	planner *Planner
	log     []vlsn.Record
	term    vlsn.Term
}

func newMaster(t tester, indexes ...Index) *master {
	fs := powercut.NewMemory()
	m := found(t, openOn(t, fs, "store"), indexes...)
	m.fs = fs
	return m
}

func found(t tester, s *Store, indexes ...Index) *master {
	t.Helper()
	m := &master{Store: s, t: t, term: 1}
	payload, err := Genesis(Settings{Suffix: suffix, SID: 7, Indexes: indexes})
	check(t, err)
	m.append(vlsn.TermStart, nil)
	m.append(vlsn.Transaction, payload)
	m.catchUp()
	m.elect()
	return m
}

// newSample returns a master with the suffix, ou=People and uid=ada.
func newSample(t tester, indexes ...Index) *master {
	m := newMaster(t, indexes...)
	m.write(sample()...)
	return m
}

func sample() []directory.Change {
	return []directory.Change{
		directory.Add(suffix, attr("objectClass", "domain")),
		unit(people),
		directory.Add(ada, attr("objectClass", "inetOrgPerson", "posixAccount"), attr("cn", "Ada Lovelace"), attr("sn", "Lovelace"),
			attr("uidNumber", "1000"), attr("gidNumber", "100"), attr("homeDirectory", "/home/ada"),
			attr("userPassword", "s3cret"), attr("facsimileTelephoneNumber", "1")),
	}
}

func unit(dn string) directory.Change {
	return directory.Add(dn, attr("objectClass", "organizationalUnit"))
}

func personDN(i int) string { return fmt.Sprintf("uid=user%07d,%s", i, people) }

func person(i int) directory.Change {
	uid := fmt.Sprintf("user%07d", i)
	return directory.Add(personDN(i), attr("objectClass", "top", "person", "organizationalPerson", "inetOrgPerson"),
		attr("uid", uid), attr("cn", "User Number "+uid[4:]), attr("sn", "Number"), attr("givenName", "User"),
		attr("mail", uid+"@example.com"), attr("telephoneNumber", "+1 555 0100"),
		attr("userPassword", "{SSHA}c2FsdGVkIGFuZCBoYXNoZWQgcGFzc3dvcmQ="))
}

func group(dn string, members int) directory.Change {
	values := make([]string, members)
	for i := range values {
		values[i] = personDN(i)
	}
	return directory.Add(dn, attr("objectClass", "groupOfNames"), attr("member", values...))
}

func (m *master) addPeople(n int) {
	for i := range n {
		check(m.t, m.propose(Request{Author: admin, Changes: []directory.Change{person(i)}}))
		if i%256 == 0 {
			m.catchUp()
		}
	}
	m.catchUp()
}

// elect starts over with a new planner, under a clock that stands still.
func (m *master) elect() { m.planner = m.NewPlanner(func() time.Time { return epoch }) }

func (m *master) append(kind vlsn.Kind, payload []byte) vlsn.VLSN {
	last := vlsn.Origin([16]byte{1})
	if len(m.log) > 0 {
		last = m.log[len(m.log)-1].Position
	}
	m.log = append(m.log, last.Next(m.term, kind, payload))
	return last.VLSN + 1
}

func membershipAt(level stream.Level) []byte {
	return membership.Found(stream.GroupID{1}, stream.Peer{ID: stream.MemberID{1}, Name: "n1", Address: "n1"}, stream.Offer{MaxLevel: level}).Encode()
}

// upgrade raises the level to 2.
func (m *master) upgrade() {
	m.append(vlsn.Membership, membershipAt(2))
	m.catchUp()
}

func (m *master) propose(r Request) error {
	plan, err := m.planner.Plan(r)
	if err == nil {
		m.accept(plan)
	}
	return err
}

func (m *master) accept(plan *Plan) {
	m.planner.Accept(plan, m.append(vlsn.Transaction, plan.Payload()))
}

func (m *master) unapplied() []vlsn.Record {
	return m.log[len(m.log)-int(m.log[len(m.log)-1].VLSN-m.Applied().VLSN):]
}

func (m *master) catchUp() {
	m.t.Helper()
	check(m.t, m.Apply(m.unapplied()))
}

func (m *master) write(changes ...directory.Change) {
	m.t.Helper()
	check(m.t, m.propose(Request{Author: admin, Changes: changes}))
	m.catchUp()
}

func (m *master) configure(change *pb.ConfigChange) {
	m.t.Helper()
	check(m.t, m.propose(Request{Config: change}))
	m.catchUp()
}

func (m *master) view() *View { return viewOf(m.t, m.Store) }

func (m *master) get(dn string, attrs ...string) directory.Entry {
	m.t.Helper()
	e, err := m.view().Get(dn, attrs...)
	check(m.t, err)
	return e
}

// find returns the sorted DNs that match a filter.
func (m *master) find(filter string) []string {
	m.t.Helper()
	return dnsOf(collect(m.t, m.view().Search(m.t.Context(), directory.Query{Filter: filter})))
}

func viewOf(t tester, s *Store) *View {
	t.Helper()
	v, err := s.View()
	check(t, err)
	t.Cleanup(v.Close)
	return v
}

func collect[T any](t tester, seq iter.Seq2[T, error]) (all []T) {
	t.Helper()
	for item, err := range seq {
		check(t, err)
		all = append(all, item)
	}
	return all
}

func firstError[T any](seq iter.Seq2[T, error]) error {
	for _, err := range seq {
		if err != nil {
			return err
		}
	}
	return nil
}

func dnsOf(entries []directory.Entry) (dns []string) {
	for _, e := range entries {
		dns = append(dns, e.DN)
	}
	slices.Sort(dns)
	return dns
}

func codeOf(err error) directory.Code {
	if err == nil {
		return 0
	}
	if refusal, ok := errors.AsType[*directory.Error](err); ok {
		return refusal.Code
	}
	return directory.ErrOther
}

// show prints an entry on one line.
func show(e directory.Entry) string {
	text := e.DN
	for _, a := range e.Attributes {
		text += " | " + a.Name + ": " + strings.Join(a.Values, "; ")
	}
	return text
}

func equal[T comparable](t tester, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("\n got %v\nwant %v", got, want)
	}
}

func equalList(t tester, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("\n got %q\nwant %q", got, want)
	}
}

// finishBuilds does the builder's work here, so that no test has to wait for it.
func finishBuilds(t tester, s *Store) {
	t.Helper()
	for more := true; more; {
		var err error
		more, err = s.buildStep()
		check(t, err)
	}
}

func requireSound(t tester, s *Store) {
	t.Helper()
	finishBuilds(t, s)
	problems, err := viewOf(t, s).CheckIndexes(t.Context())
	check(t, err)
	equalList(t, problems)
}

func digestsOf(t tester, s *Store) (lines []string) {
	t.Helper()
	var previous string
	for _, d := range collect(t, viewOf(t, s).Digests(t.Context())) {
		if string(d.Key) <= previous {
			t.Fatalf("digest key %q comes after %q", d.Key, previous)
		}
		previous, lines = string(d.Key), append(lines, fmt.Sprintf("%s %x", d.Name, d.Sum))
	}
	return lines
}

func requireSame(t tester, a, b *Store) {
	t.Helper()
	equal(t, a.Applied(), b.Applied())
	equal(t, string(a.Membership()), string(b.Membership()))
	equalList(t, digestsOf(t, a), digestsOf(t, b)...)
	requireSound(t, a)
}

func refusalOf(err error) *directory.Error {
	refusal, _ := errors.AsType[*directory.Error](err)
	return refusal
}
