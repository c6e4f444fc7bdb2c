package link_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/service"
)

func groupOf(name string, members ...string) directory.Change {
	c := team(members...)
	c.DN, c.Attributes[1] = dn("cn="+name), directory.Attr("cn", name)
	return c
}

// eagerly has a link that persists look for a reason to try its held entries again without delay.
func eagerly(l *env.Link) { l.Interval = 20 * time.Millisecond }

// problems returns why `repnode status` would exit with 3.
func (s *site) problems() string {
	status, err := s.Client().Status(grouptest.Context(s.t))
	must(s.t, err)
	return strings.Join(new(service.Goal).Problems(status), "; ")
}

func (s *site) awaitHeld(rdns ...string) {
	s.t.Helper()
	await(s.t, func() string {
		var held []string
		for _, warning := range s.link("p").Warnings {
			if rest, is := strings.CutPrefix(warning, "held back: "); is {
				held = append(held, strings.Split(rest, ","+suffix)[0])
			}
		}
		return cmp.Diff(rdns, slices.Sorted(slices.Values(held)))
	})
}

func TestNamesThatOnlyRepnodeTakesForEqual(t *testing.T) {
	first, second := "cn=Jo Groß", "cn=Jo Gross"
	people, groups := adds(first, second), []directory.Change{groupOf("first", first), groupOf("second", second)}
	for name, c := range map[string]struct {
		changes []directory.Change
		held    []string
	}{
		"people first": {slices.Concat(people, groups), []string{second, "cn=second"}},
		"groups first": {slices.Concat(groups, people), []string{second, first}},
		"branches":     {adds("ou=Groß", "ou=Gross", "cn=1,ou=Gross", "cn=2,ou=Groß"), []string{"cn=1,ou=Gross", "ou=Gross"}},
	} {
		for mode, option := range map[string]func(*env.Link){"refresh": inRounds, "live": eagerly, "poll": func(l *env.Link) { inRounds(l); l.Mode = env.LinkPoll }} {
			if mode == "poll" && name != "branches" {
				continue // It fetches in the order of names.
			}
			t.Run(name+", "+mode, func(t *testing.T) {
				variant(t, mode == "live" && name == "people first")
				p, s := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
				if p.write(tree()...); mode == "live" {
					s.follow("p", p, option)
					s.awaitFollowing("p")
					p.write(c.changes...)
				} else {
					p.write(c.changes...)
					s.follow("p", p, option)
				}
				if mode != "poll" {
					s.awaitHeld(c.held...)
				}
				s.awaitWarning("only repnode takes")
				if groups := s.entry(first).Values("memberOf"); slices.Contains(groups, dn("cn=second")) || !strings.Contains(s.problems(), "holds entries back") {
					t.Errorf("%s is in %v, and the problems are %q", first, groups, s.problems())
				}
				if name == "branches" {
					p.write(rename("ou=Gross", "ou=Other"))
				} else {
					p.write(rename(second, "cn=Other"), modify("cn=second", "member", dn("cn=Other")))
				}
				awaitEqual(t, suffix, p, s)
				s.awaitHeld()
				s.Verify()
			})
		}
	}
}

func TestWhatIsHeldBackIsSafeAtItsProvider(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1)
	s.write(tree("cn=Jo Groß", "cn=Al", "cn=gone")...)
	p := newWritingSlapd(t, s, "")
	awaitEqual(t, suffix, s, p)
	s.follow("p", p)
	old := pull(t, s.urls()[0], asks{}).cookie
	p.write(add("cn=Jo Gross"), modify("cn=Al", "description", "Maße", "Masse"), rename("cn=gone", "cn=JO GROSS\u00ad"), add("cn=gone"))
	s.awaitHeld("cn=Al", "cn=JO GROSS\u00ad", "cn=Jo Gross", "cn=gone")
	theirs := p.dump(suffix)
	for _, change := range []directory.Change{set("cn=Al", "over theirs"), rename("cn=Al", "cn=Bo"), set("cn=gone", "over theirs")} {
		if err := s.try(change); !errors.Is(err, directory.ErrUnwilling) {
			t.Errorf("%v %s gives %v", change.Op, change.DN, err)
		}
	}

	// Without tombstones, slapd is sent a list of what is present, and sweeps the rest.
	p.Stop()
	s.write(add("cn=passing"), del("cn=passing"))
	expireAll(s, old)
	s.write(add("cn=last"))
	p.Restart()
	await(t, func() string {
		now := p.dump(suffix)
		if now[dn("cn=last")] == nil {
			return "the last write has not come"
		}
		delete(now, dn("cn=last"))
		return cmp.Diff(theirs, now)
	})
}

func TestNoOtherWayOverwritesWhatIsHeldBack(t *testing.T) {
	t.Parallel()
	s, other := newSite(t, 1), newSite(t, 3)
	first, unfit := tree(), []directory.Change(nil)
	for i := range 101 {
		first, unfit = append(first, add(fmt.Sprint("cn=", i))), append(unfit, modify(fmt.Sprint("cn=", i), "description", "Maße", "Masse"))
	}
	s.write(first...)
	p := newWritingSlapd(t, s, "")
	other.follow("s", s)
	awaitEqual(t, suffix, s, p, other)
	s.follow("p", p, eagerly)
	s.follow("other", other, eagerly)
	s.awaitFollowing("p")
	p.write(unfit...)
	s.awaitWarning("further entries")
	if err := s.try(set("cn=100", "over theirs")); !errors.Is(err, directory.ErrUnwilling) {
		t.Errorf("a write over a version that is held back without a name gives %v", err)
	}
	other.write(modify("cn=0", "l", "over theirs"))
	s.awaitLink("other", "waiting", func(l env.LinkStatus) bool {
		return strings.Contains(fmt.Sprint(l.Warnings), "another link holds back")
	})

	for i := range unfit {
		unfit[i] = set(fmt.Sprint("cn=", i), "mended")
	}
	p.write(unfit...)
	awaitEqual(t, suffix, s, p, other)
	must(t, s.Master().ReloadLink(grouptest.Context(t), "p"))
	s.awaitHeld()
	s.write(set("cn=100", "ours"))
}

func TestNamesThatSlapdTakesForEqualClashAsUsual(t *testing.T) {
	t.Parallel()
	s, p := bothWays(t, "")
	p.Stop()
	s.write(add("cn=Élan", says("earlier")))
	s.stop()
	p.Restart()
	p.write(add("cn=éLAN", says("later")))
	s.start()
	s.awaitValue("cn=élan", "later")
	awaitEqual(t, suffix, s, p)
}
