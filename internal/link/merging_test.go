package link_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	pb "github.com/repnode/repnode/proto"
)

func merging(l *env.Link) { l.Merge = true }

// twoSites are writers whose links, both named p, merge.
type twoSites struct{ a, b *site }

func newTwoSites(t *testing.T, stock ...directory.Change) twoSites {
	p := twoSites{newSite(t, 1), newSite(t, 2)}
	p.a.follow("p", p.b, merging)
	p.b.follow("p", p.a, merging)
	p.a.write(append(tree(), stock...)...)
	p.b.awaitValue("", "")
	quiet(t, p.a, p.b)
	p.b.write(set("", "both have written"))
	quiet(t, p.a, p.b)
	return p
}

// apart does something while the links are down, and waits for the outcome.
func (p twoSites) apart(do func()) {
	p.a.pause("p")
	p.b.pause("p")
	do()
	p.a.resume("p")
	p.b.resume("p")
	quiet(p.a.t, p.a, p.b)
}

func (p twoSites) atOnce(earlier, later directory.Change) {
	p.apart(func() {
		p.a.write(earlier)
		p.b.write(later)
	})
}

// lost words the conflicts of both sites.
func (p twoSites) lost() (lost []string) {
	for _, c := range slices.Concat(p.a.conflicts(), p.b.conflicts()) {
		text := strings.TrimSpace(fmt.Sprint(c.Change.Op, " ", c.Change.NewRDN))
		for _, mod := range c.Change.Mods {
			text = fmt.Sprint(map[directory.ModOp]string{directory.ModAdd: "+", directory.ModDelete: "-"}[mod.Op], mod.Name, "=", strings.Join(mod.Values, ","))
		}
		lost = append(lost, text)
	}
	return slices.Compact(slices.Sorted(slices.Values(lost)))
}

func (s *site) requireValues(rdns, name string, want ...string) {
	s.t.Helper()
	if got := slices.Sorted(slices.Values(s.entry(rdns).Values(name))); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.t.Errorf("SID %d: %s of %s is %q, and not %q", s.sid, name, rdns, got, want)
	}
}

func person(cn string) directory.Change {
	return directory.Add(dn("cn="+cn), directory.Attr("objectClass", "inetOrgPerson", "shadowAccount"), directory.Attr("cn", cn), directory.Attr("sn", "x", "y"),
		directory.Attr("uid", cn), directory.Attr("mail", "old@example.com"), directory.Attr("userPassword", "old password"))
}

func crowd(size int) (members []string) {
	for i := range size {
		members = append(members, fmt.Sprint("cn=m", i))
	}
	return members
}

func joins(member string) directory.Change {
	return directory.Modify(dn("cn=g"), directory.AddValues("member", dn(member)))
}

func leaves(member string) directory.Change {
	return directory.Modify(dn("cn=g"), directory.DeleteValues("member", dn(member)))
}

// These are the examples of docs/links.md.
func TestOutcomesOfAMerge(t *testing.T) {
	t.Parallel()
	plus, minus, replace := directory.AddValues, directory.DeleteValues, directory.ReplaceValues
	cases := []struct {
		earlier, later directory.Mod
		// has is the values of the attribute that the earlier write names.
		has, lost string
	}{
		{replace("title", "Chief"), replace("mail", "new@example.com"), "Chief", ""},
		{minus("mail", "old@example.com"), plus("mail", "b@example.com"), "b@example.com", ""},
		{replace("title", "One"), replace("title", "Two"), "Two", "+title=One"},
		{replace("mail", "a@example.com"), plus("mail", "b@example.com"), "a@example.com b@example.com", ""},
		{plus("mail", "lost@example.com"), replace("mail", "b@example.com"), "b@example.com", "+mail=lost@example.com"},
		{minus("mail", "old@example.com"), replace("mail", "old@example.com"), "old@example.com", "-mail=old@example.com"},
		{plus("displayName", "Early"), plus("displayName", "Late"), "Late", "+displayName=Early"},
		{minus("sn", "x"), minus("sn", " Y"), "y", "-sn=y"},
		{plus("shadowMax", "9"), minus("objectClass", "shadowAccount"), "", "+shadowMax=9"},
	}
	stock, want := []directory.Change{person("renamed"), person("twice"), person("gone"), person("named")}, []string{"-cn=alias", "add", "rename cn=first"}
	for i := range cases {
		stock = append(stock, person(fmt.Sprint(i)))
	}
	p := newTwoSites(t, append(stock, directory.Modify(dn("cn=named"), plus("cn", "alias")))...)
	p.apart(func() {
		p.a.write(rename("cn=renamed", "cn=new"), rename("cn=twice", "cn=first"), set("cn=gone", "edited"), rename("cn=named", "cn=alias"))
		p.b.write(set("cn=renamed", "edited"), rename("cn=twice", "cn=second"), del("cn=gone"), directory.Modify(dn("cn=named"), minus("cn", "alias")))
		for i, c := range cases {
			p.a.write(directory.Modify(dn(fmt.Sprint("cn=", i)), c.earlier))
			p.b.write(directory.Modify(dn(fmt.Sprint("cn=", i)), c.later))
		}
	})
	for i, c := range cases {
		p.a.requireValues(fmt.Sprint("cn=", i), c.earlier.Name, strings.Fields(c.has)...)
		want = append(want, strings.Fields(c.lost)...)
	}
	p.a.requireValues("cn=0", "mail", "new@example.com")
	p.a.requireValues("cn=new", "description", "edited")
	p.a.requireValues("cn=second", "cn", "first", "second")
	p.a.requireValues("cn=alias", "cn", "alias")
	if slices.Sort(want); p.a.has("cn=gone") || !slices.Equal(p.lost(), want) {
		t.Errorf("there are %q, and the conflicts are\n%q, not\n%q", p.a.dump("").names(), p.lost(), want)
	}
	p.a.Verify()
}

func TestMergedPasswordsAndLocks(t *testing.T) {
	t.Parallel()
	const locked, forGood = "pwdAccountLockedTime", "000001010000Z"
	p := newTwoSites(t, lockoutPolicy(), person("two"), person("locked"), person("timed"), modify("cn=timed", locked, "20200101000000Z"), person("changed"), person("unlocked"), person("outlasts"))
	p.apart(func() {
		p.a.write(directory.Modify(dn("cn=two"), directory.AddValues("userPassword", "earlier password")), modify("cn=changed", "userPassword", "new password"))
		p.b.write(directory.Modify(dn("cn=two"), directory.AddValues("userPassword", "later password")), modify("cn=changed", "title", "Chief"))
		p.a.set(env.PasswordPolicy(dn("cn=policy")))
		p.b.set(env.PasswordPolicy(dn("cn=policy")))
		p.a.write(modify("cn=locked", locked, forGood), modify("cn=timed", locked, forGood))
		p.a.write(modify("cn=unlocked", locked, forGood), modify("cn=outlasts", locked, forGood))
		p.b.write(modify("cn=unlocked", locked), modify("cn=outlasts", locked, "20200101000000Z"))
		p.b.write(modify("cn=locked", "userPassword", "new password"), modify("cn=timed", "userPassword", "new password"))
	})
	for _, s := range []*site{p.a, p.b} {
		if !s.logsIn("cn=two", "later password") || s.logsIn("cn=two", "earlier password") || !s.logsIn("cn=changed", "new password") {
			t.Errorf("SID %d takes the wrong passwords", s.sid)
		}
		if s.logsIn("cn=locked", "new password") || s.logsIn("cn=timed", "new password") {
			t.Errorf("at SID %d a new password has undone a lock", s.sid)
		}
	}
	for _, rdn := range []string{"cn=unlocked", "cn=outlasts"} {
		if lock := p.b.search(directory.Query{Base: dn(rdn), Attributes: []string{locked}})[0].Value(locked); lock != forGood {
			t.Errorf("a write that had not seen the lock of %s has made it %q", rdn, lock)
		}
	}
	p.b.write(modify("cn=locked", locked))
	grouptest.Eventually(t, "an unlock to undo the lock", func() bool { return p.a.logsIn("cn=locked", "new password") })
}

func TestSlapdAndAForwarderGetTheMergedEntry(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p := newTwoSites(t, person("x"), team(crowd(40)...))
	live, away := newSlapd(t, "", syncrepl(p.a, suffix, "refreshAndPersist")), newSlapd(t, "", syncrepl(p.b, suffix, "refreshOnly"))
	forwarder := newSite(t, 0)
	forwarder.follow("p", p.b)
	for round := range 2 {
		p.apart(func() {
			p.a.write(modify("cn=x", "title", fmt.Sprint(round)), leaves(fmt.Sprint("cn=m", round)))
			p.b.write(set("cn=x", fmt.Sprint(round)), joins(fmt.Sprint("cn=new", round)))
			awaitEqual(t, suffix, p.a, live)
			awaitEqual(t, suffix, p.b, away)
			away.Stop()
		})
		away.Restart()
		awaitEqual(t, suffix, p.a, p.b, live, away, forwarder)
		forwarder.requireValues("cn=x", "title", fmt.Sprint(round))
	}
	awaitSameContext(t, p.a, live)
}

// editsAroundAWholeEntry has b edit an entry before and after a third site does, whose links with a do not merge. It leaves those paused.
func editsAroundAWholeEntry(t *testing.T, whileApart func(a *site)) (_ twoSites, plain *site) {
	p, plain := newTwoSites(t, person("x")), newSite(t, 3)
	plain.follow("p", p.a)
	p.a.follow("plain", plain)
	awaitEqual(t, suffix, p.a, plain)
	p.apart(func() {
		plain.pause("p")
		p.a.pause("plain")
		p.b.write(modify("cn=x", "title", "older"))
		plain.write(set("cn=x", "whole"))
		p.b.write(modify("cn=x", "mail", "newer@example.com"))
		whileApart(p.a)
	})
	return p, plain
}

func TestAWholeEntryLosesWhereALaterOneComesBeforeItHasLeft(t *testing.T) {
	t.Parallel()
	p, plain := editsAroundAWholeEntry(t, func(*site) {})
	plain.resume("p")
	awaitEqual(t, suffix, p.a, plain)
	p.a.resume("plain")
	quiet(t, p.a, p.b, plain)
	plain.requireValues("cn=x", "title", "older")
	plain.requireValues("cn=x", "description")
	if lost := plain.conflicts(); len(lost) != 1 || !strings.Contains(fmt.Sprint(lost[0].Change), "whole") {
		t.Errorf("the conflicts are %v", lost)
	}
}

func TestAWholeEntryReplacesWhatIsOlder(t *testing.T) {
	t.Parallel()
	p, plain := editsAroundAWholeEntry(t, func(a *site) {
		a.resume("plain")
		a.awaitValue("cn=x", "whole")
	})
	plain.resume("p")
	quiet(t, p.a, p.b, plain)
	plain.requireValues("cn=x", "title")
	plain.requireValues("cn=x", "description", "whole")
	plain.requireValues("cn=x", "mail", "newer@example.com")
	if !slices.Contains(p.lost(), "+title=older") {
		t.Errorf("the conflicts are %q", p.lost())
	}
}

func TestOneWayMergingIsReportedAndConverges(t *testing.T) {
	t.Parallel()
	p := twoSites{newSite(t, 1), newSite(t, 2)}
	p.a.follow("p", p.b, merging)
	p.b.follow("p", p.a)
	p.a.write(append(tree(), person("x"))...)
	p.a.awaitWarned("the provider does not merge", true)
	p.b.awaitWarned("the provider merges and this link does not", true)
	awaitEqual(t, suffix, p.a, p.b)
	p.atOnce(modify("cn=x", "title", "earlier"), set("cn=x", "later"))
	p.a.requireValues("cn=x", "description", "later")
	must(t, p.b.Master().RemoveLink(grouptest.Context(t), "p"))
	p.b.follow("p", p.a, merging)
	p.b.awaitFollowing("p")
	p.b.write(set("", "now both merge"))
	p.a.awaitWarned("merge", false)
	quiet(t, p.a, p.b)
	p.atOnce(modify("cn=x", "title", "earlier"), set("cn=x", "merged"))
	p.b.requireValues("cn=x", "title", "earlier")
}

func TestAMergeThroughAForwarderAReloadAndARestore(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p, between := twoSites{newSite(t, 1), newSite(t, 2)}, newSite(t, 0)
	between.follow("p", p.a, merging)
	p.b.follow("p", between, merging)
	p.a.follow("p", p.b, merging)
	p.a.write(append(tree(), team(crowd(40)...))...)
	awaitEqual(t, suffix, p.a, p.b)
	p.atOnce(leaves("cn=m0"), joins("cn=one"))
	recoverB := p.b.backUp()
	p.atOnce(leaves("cn=m1"), joins("cn=two"))
	p.a.pause("p")
	p.a.write(leaves("cn=m2"))
	recoverB()
	p.b.write(joins("cn=three"))
	p.a.resume("p")
	between.reload("p")
	p.b.awaitMembers(slices.Sorted(slices.Values(append(crowd(40)[3:], "cn=one", "cn=two", "cn=three")))...)
	awaitEqual(t, suffix, p.a, p.b, between)
}

func TestOneMemberOfALargeGroupCrossesAlone(t *testing.T) {
	t.Parallel()
	p := twoSites{newSite(t, 1), newSite(t, 2)}
	there, back := newRecordingProxy(t, p.a), newRecordingProxy(t, p.b)
	p.b.follow("p", there, merging)
	p.a.follow("p", back, merging)
	p.a.write(append(tree(), team(crowd(500)...))...)
	quiet(t, p.a, p.b)
	// Until a later change has come back, the link may not know that the other site has the group too.
	p.b.write(set("", "both have written"))
	quiet(t, p.a, p.b)
	there.forget()
	back.forget()
	p.atOnce(joins("cn=one"), leaves("cn=m0"))
	if !there.saw("cn=one,") || !back.saw("cn=m0,") || there.saw("cn=m7,") || back.saw("cn=m7,") {
		t.Error("not just the changed members were sent")
	}
	// News of a group that is not here cannot bring it back, so the link asks for all of it.
	p.atOnce(del("cn=g"), joins("cn=two"))
	if members := p.a.entry("cn=g").Values("member"); len(members) != 501 {
		t.Errorf("the group has come back with %d members", len(members))
	}
}

func TestASiteThatWasAwayLongerThanTheTombstones(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p := newTwoSites(t, team(crowd(40)...))
	p.apart(func() {
		old := pull(t, p.a.urls()[0], asks{}).cookie
		p.b.write(joins("cn=new"))
		p.a.write(leaves("cn=m0"))
		expireAll(p.a, old)
	})
	p.b.awaitMembers(slices.Sorted(slices.Values(append(crowd(40)[1:], "cn=new")))...)
}

func TestSafeguardsHistoryAndUndoAcrossAMerge(t *testing.T) {
	t.Parallel()
	p := newTwoSites(t, person("x"), person("y"), person("z"), team("cn=x"))
	for _, s := range []*site{p.a, p.b} {
		s.set(env.DefaultReferences(), env.Unique("title", ""), env.KeepHistory(time.Hour))
	}
	p.apart(func() {
		p.a.write(rename("cn=x", "cn=w"), modify("cn=y", "title", "Chief"))
		p.b.write(joins("cn=y"), modify("cn=z", "title", "Chief"), set("cn=y", "from b"))
	})
	p.b.awaitMembers("cn=w", "cn=y")
	p.a.awaitWarned("share a value", true)
	var token env.Token
	for _, r := range grouptest.Collect(t, p.a.Master().History(grouptest.Context(t), dn("cn=y"), env.Selection{})) {
		if slices.ContainsFunc(r.Differences, func(d env.Difference) bool { return d.Name == "title" }) {
			token = r.Token
		}
	}
	_, err := p.a.Master().Undo(grouptest.Context(t), env.Undo{Tokens: []env.Token{token}})
	must(t, err)
	quiet(t, p.a, p.b)
	p.b.awaitMembers("cn=x", "cn=y")
	p.b.requireValues("cn=y", "title")
	p.b.requireValues("cn=y", "description", "from b")
}

func TestMarksObeyTheAccessRules(t *testing.T) {
	t.Parallel()
	p, reader, ordinary := newTwoSites(t, account("cn=reader"), account("cn=ordinary"), person("x")), newSite(t, 3), newSite(t, 4)
	p.a.configure(&pb.ConfigChange{Access: new(fmt.Sprintf("none dn=%[1]s attrs=mail,displayName\nread dn=%[1]s\nwrite self\nauth anyone attrs=secrets\nread users\n", dn("cn=reader")))})
	p.apart(func() {
		p.a.write(directory.Modify(dn("cn=x"), directory.DeleteValues("mail", "old@example.com"), directory.AddValues("displayName", "Hidden"), directory.DeleteValues("sn", "x")))
		p.b.write(directory.Modify(dn("cn=x"), directory.AddValues("displayName", "Shown"), directory.AddValues("title", "Readable")))
	})
	tap := newRecordingProxy(t, p.a)
	reader.follow("p", tap, merging, boundAs("cn=reader"))
	reader.awaitFollowing("p")
	reader.requireValues("cn=x", "title", "Readable")
	for _, secret := range []string{"old@example.com", "Hidden", "Shown"} {
		if tap.saw(secret) {
			t.Errorf("%s was sent to a consumer that may not read it", secret)
		}
	}
	ordinary.follow("p", tap, merging, boundAs("cn=ordinary"))
	ordinary.awaitWarned("may read its passwords", true)
	if ordinary.awaitFollowing("p"); !tap.saw("Shown") || tap.saw("old@example.com") || tap.saw("Hidden") {
		t.Error("an ordinary user was sent removed values, or not the present ones")
	}
}
