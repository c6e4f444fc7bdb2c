package link_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/ds389test"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

func byPolling(l *env.Link) { l.Mode, l.Interval = env.LinkPoll, 20*time.Millisecond }

// churnDuringRounds makes every kind of change, and waits for a consumer only now and then.
func churnDuringRounds(write func(...directory.Change), catchUp func()) {
	for i, e := range exercises() {
		if write(e.changes...); i%3 == 0 {
			catchUp()
		}
	}
	write(adds("ou=x", "ou=y")...)
	for i := range 40 {
		own := fmt.Sprint("cn=n", i)
		write(add(own+",ou=x"), set("ou=x", own))
		write(rename("ou=x", "ou=passing"), rename("ou=y", "ou=x"), rename("ou=passing", "ou=y"))
		if i%4 == 3 {
			write(del(own + ",ou=y"))
		}
	}
	catchUp()
}

func TestPollSlapd(t *testing.T) {
	t.Parallel()
	p := newSlapd(t, "", "")
	p.write(stock()...)
	through := newRecordingProxy(t, p)
	whole, branch, onward := newSite(t, 0), newSite(t, 2), newSite(t, 0)
	whole.follow("p", through, byPolling)
	branch.follow("p", p, byPolling, based("ou=in"))
	onward.follow("copy", branch, based("ou=in"))
	churnDuringRounds(p.write, func() {
		awaitEqual(t, suffix, p, whole)
		awaitEqual(t, dn("ou=in"), p, branch, onward)
	})

	p.write(set("ou=in", "the last word"))
	last := p.search(dn("ou=in"), goldap.ScopeBaseObject)[0].Value("entryCSN")
	grouptest.Eventually(t, "the position", func() bool { return whole.value(0) == last && onward.value(0) == last })
	if said := through.rounds(3); !strings.Contains(said, "entryCSN") || strings.Contains(said, "objectClass") {
		t.Errorf("idle rounds brought %q", said)
	}
	if err := branch.try(set("ou=in", "here")); !errors.Is(err, directory.ErrUnwilling) {
		t.Errorf("a write to a polled copy: %v", err)
	}
	whole.Verify()
	branch.Verify()
}

func TestPollingDeletesNothingWithoutAFullAnswer(t *testing.T) {
	t.Parallel()
	const reader = "cn=reader"
	p := newSlapd(t, "", "")
	p.write(append(stock(), account(reader), add("cn=last"))...)
	through := newRecordingProxy(t, p)
	c := newSite(t, 0)
	c.follow("p", through, byPolling, boundAs(reader))
	awaitEqual(t, suffix, p, c)
	before := c.dump(suffix)
	configure := func(lines string) {
		p.Configure(slapdtest.Config{Database: lines})
		p.Restart()
	}
	hide := func(what string) string {
		return "access to attrs=userPassword by * read\naccess to " + what + " by anonymous auth by * none\naccess to * by * read"
	}
	fails := func(words string) {
		t.Helper()
		c.awaitError("p", words)
		if diff := cmp.Diff(before, c.dump(suffix)); diff != "" {
			t.Fatalf("%s: the copy has changed:\n%s", words, diff)
		}
	}

	through.cut("cn=last")
	fails("the listing was abandoned")
	through.cut("")
	configure("limits users size=5")
	fails("needs higher limits")
	configure(hide("*"))
	fails("hides it from the bind name")
	configure(hide("dn.children=" + suffix))
	fails("repnode link reload p")

	c.reload("p")
	grouptest.Eventually(t, "the confirmed deletes", func() bool { return len(c.dump(suffix)) == 1 })
	configure("")
	awaitEqual(t, suffix, p, c)
	c.awaitLink("p", "well", func(l env.LinkStatus) bool { return l.LastError == "" })
}

func TestSyncingWithoutSyncprovNamesPolling(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, "", ""), newSite(t, 0)
	p.write(tree()...)
	c.follow("p", p)
	c.awaitError("p", "--mode poll")
}

// ds389 is 389-ds as a peer.
type ds389 struct {
	*ds389test.Server
	t    *testing.T
	conn *goldap.Conn
}

func (d ds389) urls() []string { return []string{d.URL} }

func (d ds389) write(changes ...directory.Change) {
	d.t.Helper()
	for _, c := range changes {
		must(d.t, perform(d.conn, c))
	}
}

var comparedWith389 = []string{"*", "aci", "nsUniqueId", "nsSizeLimit", "createTimestamp", "modifyTimestamp"}

// dump names entries by their parents' numbers. A search that meets the rename of a
// subtree leaves the old DNs in 389-ds's cache, and the link's searches do.
func (d ds389) dump(base string) dump {
	result, err := d.conn.Search(&goldap.SearchRequest{BaseDN: base, Scope: goldap.ScopeWholeSubtree, Filter: "(objectClass=*)",
		Attributes: append([]string{"entryid", "parentid"}, comparedWith389...)})
	must(d.t, err)
	byNumber := map[string]*goldap.Entry{}
	for _, e := range result.Entries {
		byNumber[e.GetEqualFoldAttributeValue("entryid")] = e
	}
	var name func(*goldap.Entry) string
	name = func(e *goldap.Entry) string {
		if parent := byNumber[e.GetEqualFoldAttributeValue("parentid")]; parent != nil {
			return strings.Split(e.DN, ",")[0] + "," + name(parent)
		}
		return e.DN
	}
	entries := make([]directory.Entry, len(result.Entries))
	for i, found := range result.Entries {
		entries[i].DN = name(found)
		for _, a := range found.Attributes {
			if a.Name != "entryid" && a.Name != "parentid" {
				entries[i].Attributes = append(entries[i].Attributes, directory.Attr(a.Name, a.Values...))
			}
		}
	}
	return respelled(entries)
}

// respelled levels what the two servers spell differently: the case of names, and spaces in DNs.
func respelled(entries []directory.Entry) dump {
	for n, e := range entries {
		entries[n].DN = strings.ToLower(e.DN)
		for i, a := range e.Attributes {
			e.Attributes[i].Name = strings.ToLower(a.Name)
			if slices.Contains([]string{"objectclass", "manager", "uniquemember"}, e.Attributes[i].Name) {
				e.Attributes[i].Values = strings.Split(strings.ReplaceAll(strings.ToLower(strings.Join(a.Values, "\n")), ", ", ","), "\n")
			}
		}
	}
	return dumpOf(entries)
}

// copyOf389 is a group that shows as much as ds389 does.
type copyOf389 struct{ *site }

func (c copyOf389) dump(base string) dump {
	return respelled(c.search(directory.Query{Base: base, Attributes: comparedWith389}))
}

func TestPoll389(t *testing.T) {
	samples := os.Getenv("REPNODE_SAMPLES")
	if samples == "" || effort.Reduced() {
		t.Skip("needs REPNODE_SAMPLES, and more time than a reduced run allows")
	}
	t.Parallel()
	server := ds389test.Start(t)
	p := ds389{server, t, server.Admin()}
	file, err := os.Open(filepath.Join(samples, "389-ds", "Example.ldif"))
	must(t, err)
	defer func() { must(t, file.Close()) }()
	records, err := ldif.NewReader(file, ldif.Options{})
	must(t, err)
	for record, err := records.Next(); !errors.Is(err, io.EOF); record, err = records.Next() {
		must(t, err)
		p.write(record.Change)
	}
	p.write(stock()[1:]...)

	through := newRecordingProxy(t, p)
	c, onward := newSite(t, 2), newSite(t, 0)
	c.follow("p", through, byPolling, func(l *env.Link) { l.BindDN, l.Password = ds389test.AdminDN, ds389test.AdminPassword })
	onward.follow("copy", c)
	catchUp := func() {
		t.Helper()
		await(t, func() string {
			if diff := differences(suffix, p, copyOf389{c}); diff != "" {
				return fmt.Sprintf("%s\n%+v", diff, c.link("p"))
			}
			return ""
		})
	}
	catchUp()
	p.write(move("ou=Groups", "ou=Special Users"), rename("ou=People", "ou=Staff"), del("uid=scarter,ou=Staff"))
	churnDuringRounds(p.write, catchUp)
	// Several of these share a timestamp.
	for i := range 5 {
		p.write(set("ou=Staff", fmt.Sprint(i)))
		c.awaitValue("ou=Staff", fmt.Sprint(i))
	}
	catchUp()
	grouptest.Eventually(t, "idle rounds", func() bool { return !strings.Contains(through.rounds(3), "objectClass") })
	awaitEqual(t, suffix, c, onward)
	awaitSettled(t, 1, c, onward)
	if entries := len(onward.dump(suffix)); entries < 160 {
		t.Errorf("only %d entries", entries)
	}
	c.Verify()
}
