package ldap_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	client "github.com/go-ldap/ldap/v3"
	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/server/ldap"
	pb "github.com/repnode/repnode/proto"
)

var (
	seeds     = flag.Int("seeds", 3, "how many seeds the differential test runs")
	firstSeed = flag.Int("seed", 1, "the first of them")
)

// answer is all of a response that both servers must agree on.
type answer struct {
	outcome
	Lines []string
}

// step is one random operation.
type step struct {
	text string
	run  func(*client.Conn) answer
}

func TestSameAnswersAsSlapd(t *testing.T) {
	effort.Long(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			if effort.Reduced() && seed > *firstSeed {
				t.Skip("one client has little for the race detector")
			}
			peer := slapdtest.Start(t, slapdtest.Config{Database: "dbnosync"})
			m := startEmpty(t, ldap.Config{})
			m.configure(&pb.ConfigChange{
				HashCleartext: new(false),
				AddIndexes:    []*pb.IndexDefinition{{Attribute: "sn", Substrings: seed%2 == 0}, {Attribute: "telephoneNumber"}},
			})
			ours, theirs := m.as(adminDN), dial(t, peer.URL, adminDN)
			g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0))}
			codes, differences := map[directory.Code]int{}, 0
			for i := range 2000 {
				s := g.step(i)
				want := s.run(theirs)
				if want.Code == directory.ErrOther {
					t.Logf("step %d: slapd fails internally on %s", i, s.text)
					continue
				}
				got := s.run(ours)
				// slapd gives no matchedDN for the rename of an entry whose parent is missing too.
				if strings.HasPrefix(s.text, "rename") && want.Matched == "" {
					got.Matched = ""
				}
				if codes[want.Code]++; got.outcome != want.outcome || !slices.Equal(got.Lines, want.Lines) {
					t.Errorf("step %d: %s\nslapd: %v, repnode: %v\n%s", i, s.text, want.outcome, got.outcome, cmp.Diff(want.Lines, got.Lines))
					if differences++; differences == 5 || (got.Code == 0) != (want.Code == 0) {
						t.FailNow()
					}
				}
				if i%10 == 0 {
					g.existing = found(theirs, "(objectClass=*)")
				}
			}
			if len(codes) < 15 || len(g.existing) < 50 {
				t.Errorf("the operations reached only %d result codes and %d entries", len(codes), len(g.existing))
			}
		})
	}
}

func (g *generator) step(i int) step {
	switch n := g.IntN(100); {
	case i == 0:
		return adding(&client.AddRequest{DN: suffix, Attributes: []client.Attribute{{Type: "objectClass", Vals: []string{"domain"}}}})
	case i%100 == 99:
		return searching(query(suffix, client.ScopeWholeSubtree, "(objectClass=*)", append([]string{"*"}, stableOperational...)), 0)
	case n < 18:
		return adding(g.add())
	case n < 40:
		r := g.modify()
		return step{fmt.Sprintf("modify %q %v %v", r.DN, r.Changes, r.Controls), func(c *client.Conn) answer { return ended(c.Modify(r)) }}
	case n < 47:
		r := g.rename()
		return step{fmt.Sprintf("rename %+v", r), func(c *client.Conn) answer { return ended(c.ModifyDN(r)) }}
	case n < 51:
		dn := g.target()
		if strings.EqualFold(dn, suffix) {
			dn = "cn=nobody," + suffix
		}
		return step{"delete " + dn, func(c *client.Conn) answer { return ended(c.Del(client.NewDelRequest(dn, nil))) }}
	case n < 60:
		dn, attribute := g.target(), g.attribute()
		value := g.value(attribute)
		return step{fmt.Sprintf("compare %q %s %q", dn, attribute, value), func(c *client.Conn) answer {
			equal, err := c.Compare(dn, attribute, value)
			return answer{outcomeOf(err), []string{fmt.Sprint(equal)}}
		}}
	}
	r := g.search()
	if r.SizeLimit == 0 && g.oneIn(5) {
		return searching(r, uint32(1+g.IntN(9)))
	}
	return searching(r, 0)
}

func ended(err error) answer { return answer{outcome: outcomeOf(err)} }

func adding(r *client.AddRequest) step {
	return step{fmt.Sprintf("add %q %q", r.DN, r.Attributes), func(c *client.Conn) answer { return ended(c.Add(r)) }}
}

func searching(r *client.SearchRequest, page uint32) step {
	return step{fmt.Sprintf("search %+v, page %d", r, page), func(c *client.Conn) answer {
		request, search := *r, c.Search
		if page > 0 {
			search = func(r *client.SearchRequest) (*client.SearchResult, error) { return c.SearchWithPaging(r, page) }
		}
		result, err := search(&request)
		a := ended(err)
		if a.Code == directory.ErrSizeLimit {
			// Which entries come first is each server's own affair.
			a.Lines = []string{fmt.Sprint(len(result.Entries))}
		} else if result != nil {
			a.Lines = flatten(result.Entries)
		}
		return a
	}}
}
