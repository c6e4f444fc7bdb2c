package link_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	pb "github.com/repnode/repnode/proto"
)

// sites is the asymmetric topology of OpenLDAP's test058.
type sites struct {
	t                                                              *testing.T
	central, site1, site2, centralSearch, site1Search, site2Search *site
	// holds lists the branches that each group must have, and it must have no other.
	holds map[*site][]string
}

func (s *sites) all() []*site {
	return []*site{s.central, s.site1, s.site2, s.centralSearch, s.site1Search, s.site2Search}
}

func (s *sites) writerOf(branch string) *site {
	switch {
	case strings.HasPrefix(branch, "sm1"):
		return s.site1
	case strings.HasPrefix(branch, "sm2"):
		return s.site2
	}
	return s.central
}

var allBranches = []string{"ou1", "ou2", "sm1ou1", "sm1ou2", "sm2ou1", "sm2ou2"}

// settle waits for equal contextCSNs. By their promise, the content must then be right at once.
func (s *sites) settle() {
	s.t.Helper()
	awaitSettled(s.t, 3, s.all()...)
	if wrong := s.wrong(); wrong != "" {
		s.t.Fatal("settled, but " + wrong)
	}
}

func (s *sites) wrong() string {
	for i, group := range s.all() {
		if got, want := group.entry(""), s.central.entry(""); got.Value("entryCSN") != want.Value("entryCSN") {
			return fmt.Sprintf("group %d has the suffix entry %v", i+1, got)
		}
		for _, branch := range allBranches {
			if base := dn("ou=" + branch); slices.Contains(s.holds[group], branch) {
				if diff := differences(base, s.writerOf(branch), group); diff != "" {
					return fmt.Sprintf("at group %d: %s", i+1, diff)
				}
			} else if len(group.dump(base)) > 0 {
				return fmt.Sprintf("group %d has %s", i+1, branch)
			}
		}
	}
	return ""
}

func branch(name string) []directory.Change { return adds("ou="+name, "cn=first,ou="+name) }

// hiding returns rules under which each account reads all but the listed branches.
func hiding(hidden map[string][]string) *pb.ConfigChange {
	var rules strings.Builder
	for account, branches := range hidden {
		for _, name := range branches {
			fmt.Fprintf(&rules, "none dn=%s subtree=%s\n", dn("cn="+account), dn("ou="+name))
		}
	}
	return &pb.ConfigChange{Access: new(rules.String() + "read users\nauth anyone\n")}
}

func excluding(branches ...string) func(*env.Link) {
	return func(l *env.Link) {
		for _, name := range branches {
			l.Exclude = append(l.Exclude, dn("ou="+name))
		}
	}
}

func newSites(t *testing.T, centralSize int) *sites {
	s := &sites{
		t: t, central: newSiteOf(t, 1, centralSize), site1: newSite(t, 2), site2: newSite(t, 3),
		centralSearch: newSite(t, 0), site1Search: newSite(t, 0), site2Search: newSite(t, 0),
	}
	s.holds = map[*site][]string{
		s.central: {"ou1", "ou2", "sm1ou1", "sm2ou1"}, s.centralSearch: {"ou1"},
		s.site1: {"ou1", "sm1ou1", "sm1ou2"}, s.site1Search: {"ou1", "sm1ou1", "sm1ou2"},
		s.site2: {"ou1", "ou2", "sm1ou1", "sm2ou1", "sm2ou2"}, s.site2Search: {"ou1", "ou2", "sm2ou1", "sm2ou2"},
	}
	s.central.write(slices.Concat(tree(), branch("ou1"), branch("ou2"), []directory.Change{account("cn=site1"), account("cn=site2"), account("cn=search")})...)
	s.central.configure(hiding(map[string][]string{"site1": {"ou2", "sm2ou1"}, "site2": {"sm1ou2"}, "search": {"ou2", "sm1ou1", "sm2ou1"}}))
	s.site2.configure(hiding(map[string][]string{"search": {"sm1ou1"}}))
	s.site1.follow("central", s.central, boundAs("cn=site1"), excluding("sm1ou1", "sm1ou2"))
	s.site2.follow("central", s.central, boundAs("cn=site2"), excluding("sm2ou1", "sm2ou2"))
	s.centralSearch.follow("central", s.central, boundAs("cn=search"))
	s.site1Search.follow("site1", s.site1)
	s.site2Search.follow("site2", s.site2, boundAs("cn=search"))
	s.site1.awaitFollowing("central")
	s.site2.awaitFollowing("central")
	s.site1.write(append(branch("sm1ou1"), branch("sm1ou2")...)...)
	s.site2.write(append(branch("sm2ou1"), branch("sm2ou2")...)...)
	return s
}

func TestThreeSites(t *testing.T) {
	effort.Long(t)
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint("central of ", size), func(t *testing.T) {
			variant(t, size == 3)
			s := newSites(t, size)
			upset := func() {
				if size > 1 {
					s.central.start()
					s.central.Master().Kill()
				}
			}

			t.Log("1: central links to both sites while one is down")
			s.site1.stop()
			s.central.follow("sm1ou1", s.site1, based("ou=sm1ou1"))
			s.central.follow("sm2ou1", s.site2, based("ou=sm2ou1"))
			s.central.write(set("", "modified"))
			upset()
			s.site1.start()
			s.settle()

			t.Log("2: each branch is modified")
			for i, name := range allBranches {
				if s.writerOf(name).write(set("cn=first,ou="+name, "modified")); i == 2 {
					upset()
				}
				s.settle()
			}

			t.Log("3: a reload and an empty group, with central started last")
			s.central.stop()
			s.site2.reload("central")
			s.site2Search.wipe()
			s.site2Search.follow("site2", s.site2, boundAs("cn=search"))
			s.central.start()
			s.site2.awaitFollowing("central")
			s.settle()

			t.Log("4: a branch is linked late")
			s.central.follow("sm1ou2", s.site1, based("ou=sm1ou2"))
			upset()
			s.holds[s.central], s.holds[s.centralSearch] = append(s.holds[s.central], "sm1ou2"), []string{"ou1", "sm1ou2"}
			await(t, s.wrong)
			s.settle()

			t.Log("5: adds and deletes while central is down")
			for i := range 10 {
				name := fmt.Sprintf("cn=%d,ou=sm1ou2", i)
				for _, change := range []directory.Change{add(name), del(name)} {
					s.central.stop()
					s.site1.write(change)
					s.central.start()
					grouptest.Eventually(t, fmt.Sprint(change.Op, " of ", name), func() bool {
						return s.central.has(name) == (change.Op == directory.OpAdd) && s.centralSearch.has(name) == (change.Op == directory.OpAdd)
					})
				}
			}
			s.settle()
			for _, group := range s.all() {
				if group.Verify(); len(group.conflicts()) > 0 {
					t.Errorf("there are conflicts: %+v", group.conflicts())
				}
			}
		})
	}
}
