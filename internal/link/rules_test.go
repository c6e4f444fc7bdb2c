package link_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/protocol/cookie"
	pb "github.com/repnode/repnode/proto"
)

// branches returns a provider with SID 2 and two branches, and a hub with SID 1 that follows ou=a.
func branches(t *testing.T) (p, h *site) {
	p, h = newSite(t, 2), newSite(t, 1)
	p.write(tree("ou=a", "ou=b", "cn=1,ou=a", "cn=2,ou=b")...)
	h.write(tree()...)
	h.follow("a", p, based("ou=a"))
	h.awaitFollowing("a")
	return p, h
}

// nowhere is a provider that is down.
type nowhere struct {
	server
	url string
}

func (n nowhere) urls() []string { return []string{n.url} }

// cookieOf returns the CSNs that a group vouches for to the consumer with a SID.
func cookieOf(s *site, consumer directory.SID) directory.ContextCSN {
	s.t.Helper()
	h := pull(s.t, s.urls()[0], since(cookie.Cookie{SID: consumer}.String()))
	must(s.t, h.err)
	c, _ := cookie.Parse(h.cookie)
	return c.CSNs
}

func TestRule1PositionBelongsToTheLinksBase(t *testing.T) {
	t.Parallel()
	p, h := branches(t)
	if own := valueOf(h.entry("ou=a").Values("contextCSN"), 2); own != p.value(2) || h.value(2) != own {
		t.Errorf("ou=a shows %q and the suffix %q, while the provider is at %s", own, h.value(2), p.value(2))
	}
	if extra := h.entry("cn=1,ou=a").Values("contextCSN"); extra != nil {
		t.Errorf("an ordinary entry shows the contextCSN %v", extra)
	}
	h.follow("b", p, based("ou=b"))
	awaitEqual(t, dn("ou=b"), p, h)
}

func TestRule2SIDZeroOnlyForwards(t *testing.T) {
	t.Parallel()
	p, h, c := newSite(t, 0), newSite(t, 0), newSite(t, 0)
	p.write(tree("ou=a", "ou=local")...)
	h.write(tree()...)
	h.follow("upstream", p)
	c.follow("hub", h, func(l *env.Link) { l.Exclude = []string{dn("ou=local")} })
	awaitEqual(t, "", p, h)
	awaitSettled(t, 1, p, h, c)
	for _, change := range []directory.Change{add("cn=x"), set("ou=a", "x"), del("ou=a"), rename("ou=a", "ou=b")} {
		if err := h.try(change); !errors.Is(err, directory.ErrUnwilling) || !strings.Contains(err.Error(), "link upstream") {
			t.Errorf("%v at a forwarding group: %v", change.Op, err)
		}
	}
	if lost := h.conflicts(); len(lost) != 1 || lost[0].Change.DN != suffix {
		t.Errorf("the suffix entry that the link replaced is not kept: %+v", lost)
	}
	c.write(add("ou=local"))
	if err := c.try(move("ou=local", "ou=a")); !errors.Is(err, directory.ErrUnwilling) || c.value(0) != p.value(0) {
		t.Errorf("a move into the copy: %v; the contextCSN is %v", err, c.context())
	}
	h.configure(&pb.ConfigChange{Sid: new(uint32(5))})
	h.write(set("ou=a", "with a SID of its own"))
	awaitSettled(t, 2, h, c)
}

func TestRule2OneSIDTwice(t *testing.T) {
	t.Parallel()
	a, b := newSite(t, 7), newSite(t, 7)
	a.write(tree()...)
	b.follow("a", a)
	if b.awaitError("a", "has SID 7, and so has this cluster"); b.has("") {
		t.Error("the link has taken entries all the same")
	}
	b.configure(&pb.ConfigChange{Sid: new(uint32(8))})
	awaitEqual(t, "", a, b)
}

func TestRule3OwnValueComesFromNoCookie(t *testing.T) {
	t.Parallel()
	a, b := newSite(t, 1), newSite(t, 2)
	a.write(tree("ou=seen", "ou=unseen")...)
	b.follow("a", a)
	awaitSettled(t, 1, a, b)
	b.pause("a")
	a.write(set("ou=seen", "newer"))
	own := a.value(1)
	a.follow("b", b)
	if link := a.awaitFollowing("b"); a.value(1) != own || len(link.Warnings) > 0 {
		t.Errorf("a cookie that is behind has moved %s to %s, or has been reported: %v", own, a.value(1), link.Warnings)
	}

	// A twin with the same SID writes later, and only where the link does not look.
	b.resume("a")
	awaitSettled(t, 1, a, b)
	twin := newSite(t, 1)
	twin.write(tree()...)
	own = twin.value(1)
	a.write(set("ou=unseen", "later"))
	awaitSettled(t, 1, a, b)
	twin.follow("b", b, func(l *env.Link) { l.Filter = "(ou=nothing)" })
	if link := twin.awaitFollowing("b"); twin.value(1) != own || !strings.Contains(fmt.Sprint(link.Warnings), "in use twice") {
		t.Errorf("a cookie that is ahead has moved %s to %s, or has not been reported: %v", own, twin.value(1), link.Warnings)
	}
}

func TestRule4LocalWriteDuringARefresh(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 2), newSite(t, 1)
	p.write(tree("ou=many")...)
	p.addMany(3000)
	stallingProxy := newStallingProxy(t, p, 800<<10)
	c.follow("p", stallingProxy)
	grouptest.Eventually(t, "part of the load", func() bool { return c.has("ou=many") })
	c.write(add("cn=local,ou=many"))
	p.write(set("cn=0,ou=many", "sent before"), set("cn=999,ou=many", "not sent yet"), add("cn=00,ou=many"))
	if !c.link("p").Undetermined {
		t.Fatal("the refresh has ended too early for this test")
	}
	stallingProxy.open()
	c.awaitValue("cn=0,ou=many", "sent before")
	if !c.has("cn=local,ou=many") {
		t.Fatal("the sweep has taken the local write")
	}
	c.write(del("cn=local,ou=many"))
	awaitEqual(t, "", p, c)
}

func pair(t *testing.T) (a, b *site) {
	a, b = newSite(t, 1), newSite(t, 2)
	a.follow("b", b)
	b.follow("a", a)
	a.awaitFollowing("b")
	b.awaitFollowing("a")
	return a, b
}

func TestRule5OwnChangesAreNotSentBack(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.write(append(tree("cn=x", "cn=y"), set("cn=x", "1"))...)
	awaitSettled(t, 1, a, b)
	b.pause("a")
	a.write(set("cn=x", "2"))
	b.write(set("cn=y", "from b"))
	a.awaitValue("cn=y", "from b")
	if got := a.link("b").Received; got != 1 {
		t.Errorf("%d changes were sent back to their author", got-1)
	}
	a.reload("b")
	if a.awaitFollowing("b"); a.entry("cn=x").Value("description") != "2" || len(a.conflicts()) > 0 {
		t.Errorf("a replay has left %v, and the conflicts %v", a.entry("cn=x"), a.conflicts())
	}
}

func TestRule5WipedGroupRegainsItsEntries(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.write(tree("ou=many")...)
	a.addMany(3000)
	awaitSettled(t, 1, a, b)
	before, last := b.dump(""), a.value(1)
	a.wipe()
	stallingProxy := newStallingProxy(t, b, 800<<10)
	a.follow("b", stallingProxy)
	grouptest.Eventually(t, "part of the load", func() bool { return a.has("ou=many") })
	a.write(add("cn=meanwhile"))
	if vouched := cookieOf(a, 2); len(vouched) > 0 {
		t.Errorf("halfway the group vouches for %v, which would make its peer sweep the rest", vouched)
	}
	b.reload("a")
	grouptest.Eventually(t, "the peer's refresh", func() bool { return b.has("cn=meanwhile") && b.link("a").State == "following" })
	stallingProxy.open()
	awaitEqual(t, "", a, b)
	awaitSettled(t, 1, a, b)
	if got := len(a.dump("")); got != len(before)+1 || a.value(1) <= last {
		t.Errorf("the group has %d of %d entries, and is at %s after %s", got, len(before)+1, a.value(1), last)
	}
}

func TestRule6UndeterminedUntilTheFirstRefresh(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p, c := newSite(t, 2), newSiteOf(t, 0, 3)
	p.write(tree("ou=many")...)
	p.addMany(3000)
	stallingProxy := newStallingProxy(t, p, 800<<10)
	c.follow("p", stallingProxy)
	grouptest.Eventually(t, "part of the load", func() bool { return c.has("cn=0,ou=many") })
	link := c.awaitLink("p", "refreshing", func(l env.LinkStatus) bool { return l.State == "refreshing" })
	if !link.Undetermined || link.LagSeconds != nil || len(c.context()) > 0 {
		t.Errorf("halfway the link is %+v, and the contextCSN %v", link, c.context())
	}
	c.Master().Kill()
	p.write(del("cn=0,ou=many"))
	stallingProxy.open()
	c.start()
	awaitEqual(t, "", p, c)
	awaitSettled(t, 1, p, c)
	c.Verify()
}

func TestRule6TwoNewWritersGetGoing(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	a.write(tree("cn=a")...)
	awaitEqual(t, "", a, b)
	b.write(add("cn=b"))
	awaitEqual(t, "", a, b)
	awaitSettled(t, 2, a, b)
}

func TestRule7LowestValueAmongContexts(t *testing.T) {
	t.Parallel()
	p, h := branches(t)
	h.follow("b", p, based("ou=b"))
	h.awaitFollowing("b")
	at10, old := p.value(2), bare(pull(t, h.urls()[0], asks{}).cookie)
	h.pause("b")
	p.write(set("cn=2,ou=b", "11"))
	p.write(set("cn=1,ou=a", "12"))
	h.awaitValue("cn=1,ou=a", "12")
	meanwhile := pull(t, h.urls()[0], since(old))
	if h.value(2) != at10 || !strings.Contains(meanwhile.cookie, at10) || !slices.Equal(meanwhile.events, []string{"add cn=1"}) {
		t.Fatalf("with one link paused at %s, the hub advertises %s, and has sent %+v", at10, h.value(2), meanwhile)
	}
	h.resume("b")
	h.awaitFollowing("b")
	if later := pull(t, h.urls()[0], since(bare(meanwhile.cookie))); !slices.Contains(later.events, "add cn=2") || h.value(2) != p.value(2) {
		t.Errorf("change 11 was skipped: %+v; the hub advertises %s", later, h.value(2))
	}
}

func TestRule8NoForeignValueUntilAllContextsHaveOne(t *testing.T) {
	t.Parallel()
	p, h := newSite(t, 2), newSite(t, 1)
	p.write(tree("ou=a")...)
	h.write(tree()...)
	h.follow("b", nowhere{url: "ldap://" + loopback.FreeAddress(t)}, based("ou=b"))
	h.follow("a", p, based("ou=a"))
	h.awaitFollowing("a")
	if h.awaitError("b", "refused"); h.value(2) != "" || cookieOf(h, 0).String() != h.value(1) {
		t.Errorf("the suffix advertises %v, and its cookies %v", h.context(), cookieOf(h, 0))
	}
	must(t, h.Master().RemoveLink(grouptest.Context(t), "b"))
	if h.value(2) != p.value(2) {
		t.Errorf("without the undetermined context the suffix advertises %v", h.context())
	}
	h.follow("b", nowhere{url: "ldap://" + loopback.FreeAddress(t)}, based("ou=b"))
	if h.value(2) != p.value(2) || cookieOf(h, 0).String() != h.value(1) {
		t.Errorf("a new link has left the contextCSN %v, and the cookie %v", h.context(), cookieOf(h, 0))
	}
}

func TestRule9HiddenChangesAdvanceTheContext(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 2), newSite(t, 0)
	p.write(append(tree("ou=hidden", "cn=1,ou=hidden"), account("cn=link"))...)
	hide := hiding(map[string][]string{"link": {"hidden"}})
	p.configure(hide)
	c.follow("p", p, boundAs("cn=link"))
	awaitSettled(t, 1, p, c)
	p.write(set("cn=1,ou=hidden", "unseen"))
	awaitSettled(t, 1, p, c)
	before := p.context()
	p.addClass("( 1.3.6.1.4.1.32473.1 NAME 'gadget' SUP top STRUCTURAL MUST cn )")
	p.stop()
	if c.restart(); !slices.Equal(c.context(), before) || c.has("ou=hidden") {
		t.Errorf("after a restart the consumer is at %v and not %v, or holds the hidden branch", c.context(), before)
	}

	// The branch comes into sight, and leaves it again, with CSNs that the consumer's cookie covers.
	c.stop()
	p.start()
	p.configure(&pb.ConfigChange{Access: new("read users\nauth anyone")})
	c.start()
	awaitEqual(t, "", p, c)
	p.configure(hide)
	grouptest.Eventually(t, "the branch to go", func() bool { return !c.has("ou=hidden") })
	if !slices.Equal(p.context(), before) || !slices.Equal(c.context(), before) {
		t.Errorf("settings have moved the contextCSN from %v to %v and %v", before, p.context(), c.context())
	}
}
