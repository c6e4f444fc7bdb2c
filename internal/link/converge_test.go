package link_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
)

func TestDeletesGoTwoHops(t *testing.T) {
	effort.Long(t)
	for _, kinds := range [][2]string{{"refreshOnly", "refreshOnly"}, {"refreshAndPersist", "refreshOnly"}, {"refreshOnly", "refreshAndPersist"}} {
		t.Run(fmt.Sprint(kinds), func(t *testing.T) {
			variant(t, kinds[0] == kinds[1])
			p := newSite(t, 1)
			p.write(stock()...)
			middle := newSlapd(t, syncprovModule, syncprov+sessionLog+syncrepl(p, suffix, kinds[0]))
			awaitSameContext(t, p, middle)
			far := newSlapd(t, "", syncrepl(middle, suffix, kinds[1]))
			for _, changes := range [][]directory.Change{
				{set("ou=in", "starts the session log")},
				{del("cn=1,ou=a,ou=in")},
				{set("ou=out", "before"), del("cn=2,ou=a,ou=in"), del("ou=a,ou=in"), add("cn=between"), del("cn=3,ou=b,ou=in")},
			} {
				p.write(changes...)
				awaitSameContext(t, p, far)
				awaitEqual(t, suffix, p, middle, far)
			}
		})
	}
}

// A forwarder cannot promise the CSN of a delete while its refresh is open, or an entry is held back.
func TestDeletesGoTwoHopsFromAForwarder(t *testing.T) {
	effort.Long(t)
	for name, mode := range map[string]func(*env.Link){"in rounds": inRounds, "held back": eagerly} {
		t.Run(name, func(t *testing.T) {
			variant(t, name == "in rounds")
			p, forwarder := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
			p.write(tree("cn=Groß", "cn=0", "cn=1", "cn=2")...)
			p.write(set("cn=2", "last"))
			forwarder.follow("p", p, mode)
			forwarder.awaitValue("cn=2", "last")
			middle := newSlapd(t, syncprovModule, syncprov+sessionLog+syncrepl(forwarder, suffix, "refreshAndPersist"))
			awaitEqual(t, suffix, p, middle)
			awaitSameContext(t, forwarder, middle)
			far := newSlapd(t, "", syncrepl(middle, suffix, "refreshOnly"))
			p.write(set("", "starts the session log"))
			awaitEqual(t, suffix, p, forwarder, far)
			awaitSameContext(t, forwarder, far)
			if name == "held back" {
				p.write(add("cn=Gross"))
				forwarder.awaitHeld("cn=Gross")
			}
			for i := range 3 {
				p.write(del(fmt.Sprint("cn=", i)))
				grouptest.Eventually(t, "the delete to arrive", func() bool { return far.dump(suffix)[dn(fmt.Sprint("cn=", i))] == nil })
			}
			if name == "held back" {
				p.write(rename("cn=Gross", "cn=Other"))
			}
			awaitEqual(t, suffix, p, forwarder, far)
			awaitSameContext(t, forwarder, far)
		})
	}
}

func TestARecoveryWhileCSNsAreAheadOfTheClock(t *testing.T) {
	t.Parallel()
	old, p := newSlapd(t, syncprovModule, syncprov), newSite(t, 1)
	old.Load("dn: " + suffix + "\nobjectClass: domain\ndc: example\nentryCSN: " + directory.CSN{}.Next(time.Now().Add(time.Hour), 0).String() + "\n")
	p.follow("old", old)
	p.awaitFollowing("old")
	must(t, p.Master().RemoveLink(grouptest.Context(t), "old"))
	recoverIt := p.backUp()
	p.write(add("cn=lost"))
	lost := bare(pull(t, p.urls()[0], asks{}).cookie)
	recoverIt()
	p.write(adds("cn=1", "cn=2")...)
	if got := pull(t, p.urls()[0], since(lost)); !strings.Contains(fmt.Sprint(got.err), "lost in a recovery") {
		t.Errorf("a consumer with the lost change gets %v", got.err)
	}
}

// backUp returns what takes a group of one back to this moment, as `restore` and `recover` do.
func (s *site) backUp() (recoverIt func()) {
	path := filepath.Join(s.t.TempDir(), "backup")
	_, err := s.Client().Backup(grouptest.Context(s.t), path, nil)
	must(s.t, err)
	return func() {
		s.stop()
		backup, err := os.ReadFile(path)
		must(s.t, err)
		f, err := folder.Open(nil, s.Nodes[0].Config.Dir)
		must(s.t, err)
		_, err = node.Restore(f, service.Machines, node.Source{Fetch: func(staging restore.Staging) (restore.Point, error) {
			return restore.Unpack(bytes.NewReader(backup), staging, nil)
		}})
		must(s.t, err)
		_, err = node.Recover(f, service.Machines, service.NoteLoss, func(node.Recovery) (node.Verdict, error) { return node.Supersede, nil })
		must(s.t, errors.Join(err, f.Close()))
		s.start()
	}
}

func TestACookieFromALostSpanStaysRefused(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p, mirror, writer := newSite(t, 1), newSite(t, 0), newSite(t, 2)
	p.write(stock()...)
	mirror.follow("p", p)
	writer.follow("p", p)
	awaitSettled(t, 1, p, mirror, writer)
	near, far := newSlapd(t, "", syncrepl(p, suffix, "refreshAndPersist")), newSlapd(t, "", syncrepl(mirror, suffix, "refreshAndPersist"))
	kept, recoverIt := bare(pull(t, p.urls()[0], asks{}).cookie), p.backUp()
	p.write(del("cn=1,ou=a,ou=in"), add("cn=lost"))
	awaitEqual(t, suffix, p, mirror, writer, near, far)
	lost, lostContext := bare(pull(t, p.urls()[0], asks{}).cookie), p.context()
	awaitSameContext(t, p, near)
	awaitSameContext(t, p, far)

	recoverIt()
	awaitEqual(t, suffix, p, mirror)
	reloaded := newSlapd(t, "", syncrepl(mirror, suffix, "refreshAndPersist"))
	awaitEqual(t, suffix, p, reloaded)
	p.write(add("cn=after"))
	awaitEqual(t, suffix, p, mirror, reloaded)
	for _, s := range []*site{p, mirror} {
		if h := pull(t, s.urls()[0], since(lost)); !errors.Is(h.err, directory.ErrUnwilling) || !strings.Contains(h.err.Error(), "lost in a recovery") {
			t.Errorf("SID %d answers a cookie from the lost span with %+v", s.sid, h)
		}
		if h := pull(t, s.urls()[0], since(kept)); !slices.Equal(h.events, []string{"add cn=after"}) {
			t.Errorf("SID %d answers a cookie from before with %+v", s.sid, h)
		}
	}
	for _, consumer := range []*slapd{near, far} {
		await(t, func() string {
			if log := consumer.Log(); !strings.Contains(log, "unwilling") {
				return fmt.Sprint("slapd has not been refused, and is at ", consumer.context(), " after ", lostContext, ": ", log)
			}
			return ""
		})
		if !slices.Equal(consumer.context(), lostContext) {
			t.Errorf("slapd has gone on to %v", consumer.context())
		}
	}

	// A writer keeps what was lost, says so, and gives it back.
	grouptest.Eventually(t, "the writer to tell", func() bool { return strings.Contains(writer.problems(), "was recovered") })
	p.follow("writer", writer)
	awaitEqual(t, suffix, writer, p, mirror)
}

func TestSlapdGivesBackWhatARecoveryHasLost(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	s, other := bothWays(t, "")
	recoverIt := s.backUp()
	s.write(del("cn=1,ou=a,ou=in"), add("cn=lost", says("regained")))
	awaitSameContext(t, s, other)
	recoverIt()
	s.awaitValue("cn=lost", "regained")
	s.write(add("cn=after"))
	awaitEqual(t, suffix, s, other)
}

func TestSlapdKeepsItsChangeOfWhatWasDeletedEarlier(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	s, other := bothWays(t, "")
	s.pause("slapd")
	other.write(set("cn=2,ou=a,ou=in", "earlier"))
	other.Stop()
	s.write(del("cn=1,ou=a,ou=in"), del("cn=2,ou=a,ou=in"))
	s.stop()
	other.Restart()
	other.write(set("cn=1,ou=a,ou=in", "later"))
	s.start()
	grouptest.Eventually(t, "the later delete to win", func() bool { return other.dump(suffix)[dn("cn=2,ou=a,ou=in")] == nil })
	s.resume("slapd")
	s.awaitValue("cn=1,ou=a,ou=in", "later")
	awaitEqual(t, suffix, s, other)
}

func TestOneDeletesAParentWhileTheOtherAddsAChild(t *testing.T) {
	effort.Long(t)
	for _, deleter := range []string{"repnode", "slapd"} {
		t.Run(deleter, func(t *testing.T) {
			variant(t, deleter == "slapd")
			s, other := bothWays(t, "")
			s.write(add("ou=parent"))
			awaitEqual(t, suffix, s, other)
			changes := []directory.Change{del("ou=parent"), add("cn=child,ou=parent", says("kept"))}
			if deleter == "slapd" {
				slices.Reverse(changes)
			}
			other.Stop()
			s.write(changes[0])
			s.stop()
			other.Restart()
			other.write(changes[1])
			s.start()
			await(t, func() string {
				ours, theirs := s.dump(suffix), other.dump(suffix)
				if s.entry("ou=parent").Value("structuralObjectClass") != "glue" || theirs[dn("ou=parent")] != nil || ours[dn("cn=child,ou=parent")] == nil {
					return fmt.Sprint("the parent is no glue on both sides: ", ours[dn("ou=parent")], theirs[dn("ou=parent")])
				}
				delete(ours, dn("ou=parent"))
				return cmp.Diff(ours, theirs)
			})
			s.write(add("ou=parent"))
			awaitEqual(t, suffix, s, other)
		})
	}
}

// This is what the manual warns of. If it fails, slapd has learned to take old entries.
func TestSlapdMissesWhatComesIntoSightUnchanged(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	origin, p := newSite(t, 2), newSite(t, 1)
	origin.write(tree("ou=early", "ou=late", "ou=shown", "ou=hidden")...)
	p.write(append(tree("ou=shown", "ou=hidden"), account("cn=link"))...)
	hide := func(rdns string) {
		p.configure(&pb.ConfigChange{Access: new("auth anyone attrs=secrets\nnone users subtree=" + dn(rdns) + "\nread users")})
	}
	hide("ou=shown")
	p.follow("early", origin, based("ou=early"))
	p.awaitFollowing("early")
	asLink := strings.Replace(syncrepl(p, suffix, "refreshOnly"), admin, dn("cn=link"), 1)
	consumer := newSlapd(t, "", asLink)
	awaitSameContext(t, p, consumer)
	hide("ou=hidden")
	p.follow("late", origin, based("ou=late"))
	p.awaitFollowing("late")
	p.write(set("", "settled"))
	awaitSameContext(t, p, consumer)
	reloaded := newSlapd(t, "", asLink)
	awaitSameContext(t, p, reloaded)
	for rdns, right := range map[string]bool{"ou=late": true, "ou=shown": true, "ou=hidden": false} {
		if (consumer.dump(suffix)[dn(rdns)] != nil) == right || (reloaded.dump(suffix)[dn(rdns)] != nil) != right {
			t.Errorf("about %s: slapd has %v, and after a reload %v", rdns, consumer.dump(suffix).names(), reloaded.dump(suffix).names())
		}
	}
}

func TestSlapdMovesASubtreeWhoseTopFailsTheFilter(t *testing.T) {
	for name, c := range map[string]struct {
		sid     directory.SID
		options []func(*env.Link)
	}{"live": {}, "in rounds, at a writer": {3, []func(*env.Link){inRounds}}} {
		t.Run(name, func(t *testing.T) {
			variant(t, c.sid == 0)
			p, s := newSlapd(t, syncprovModule, syncprov+sessionLog), newSite(t, c.sid)
			p.write(stock()...)
			s.follow("p", p, append(c.options, based("ou=in"), func(l *env.Link) { l.Filter = "(objectClass=device)" })...)
			s.awaitLink("p", "determined", func(l env.LinkStatus) bool { return !l.Undetermined })
			changes := []directory.Change{move("ou=comes,ou=out", "ou=in"), rename("ou=a,ou=in", "ou=c"), move("ou=leaves,ou=in", "ou=out")}
			if c.sid != 0 {
				changes = changes[:2] // A session log does not say where an entry has gone.
			}
			for _, change := range changes {
				p.write(change)
				await(t, func() string {
					ours, theirs := s.dump(dn("ou=in")), p.dump(dn("ou=in"))
					for _, d := range []dump{ours, theirs} {
						for name := range d {
							if strings.HasPrefix(name, "ou=") {
								delete(d, name)
							}
						}
					}
					return cmp.Diff(theirs, ours)
				})
			}
			s.wantFindings()
		})
	}
}

func TestDynamicGroupsFromSlapd(t *testing.T) {
	t.Parallel()
	p := newSlapd(t, syncprovModule+"moduleload dynlist\ninclude /etc/ldap/schema/dyngroup.schema", syncprov+"overlay dynlist\ndynlist-attrset groupOfURLs memberURL member\n")
	p.write(append(tree("ou=a", "cn=x,ou=a"), directory.Add(dn("cn=g"), directory.Attr("objectClass", "groupOfURLs"), directory.Attr("memberURL", "ldap:///"+dn("ou=a")+"??one")))...)
	s := newSite(t, 0)
	s.follow("p", p)
	s.awaitWarned("dynamic groups have come", true)
	s.set(env.DynamicGroups(true))
	s.awaitWarned("dynamic groups have come", false)
	p.write(add("cn=y,ou=a"))
	s.awaitMembers("cn=x,ou=a", "cn=y,ou=a")
	s.wantFindings()
}
