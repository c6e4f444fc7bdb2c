package link_test

import (
	"slices"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
)

// stock is what the provider holds before the exercises. ou=in is what a narrow link follows.
func stock() []directory.Change {
	return tree("ou=in", "ou=out", "ou=a,ou=in", "ou=b,ou=in", "cn=1,ou=a,ou=in", "cn=2,ou=a,ou=in", "cn=3,ou=b,ou=in",
		"ou=leaves,ou=in", "cn=4,ou=leaves,ou=in", "ou=deep,ou=leaves,ou=in", "cn=5,ou=deep,ou=leaves,ou=in",
		"ou=comes,ou=out", "cn=6,ou=comes,ou=out", "ou=deep,ou=comes,ou=out", "cn=7,ou=deep,ou=comes,ou=out")
}

// exercise is a run of changes that a consumer may see one by one, or only by their result.
type exercise struct {
	name    string
	changes []directory.Change
}

const movedIn = "a subtree moves into scope"

func exercises() []exercise {
	return []exercise{
		{"adds", adds("ou=c,ou=in", "cn=8,ou=c,ou=in", "cn=9,ou=c,ou=in")},
		{"modifies", []directory.Change{set("cn=1,ou=a,ou=in", "one"), set("ou=in", "base"), set("ou=out", "unseen")}},
		{"a parent is changed after its new child", append(adds("ou=d,ou=in", "cn=10,ou=d,ou=in"), set("ou=d,ou=in", "later"))},
		{"renames", []directory.Change{set("cn=8,ou=c,ou=in", "before"), rename("ou=c,ou=in", "ou=e"), move("cn=9,ou=e,ou=in", "ou=d,ou=in")}},
		{"two leaves swap names", swap("cn=1", "cn=2", "ou=a,ou=in")},
		{"two parents swap names", append(swap("ou=a", "ou=b", "ou=in"), set("cn=3,ou=a,ou=in", "went along"), add("cn=11,ou=b,ou=in"))},
		{"a name passes on", []directory.Change{del("cn=1,ou=b,ou=in"), rename("cn=2,ou=b,ou=in", "cn=1"), add("cn=2,ou=b,ou=in")}},
		{"a child outlives its parent", []directory.Change{move("cn=8,ou=e,ou=in", "ou=in"), del("ou=e,ou=in"), rename("cn=8,ou=in", "cn=12")}},
		{"a parent and its child change places", []directory.Change{move("ou=deep,ou=leaves,ou=in", "ou=in"), move("ou=leaves,ou=in", "ou=deep,ou=in")}},
		{"a subtree moves out of scope", []directory.Change{move("ou=deep,ou=in", "ou=out")}},
		{"deletes", []directory.Change{del("cn=9,ou=d,ou=in"), del("cn=10,ou=d,ou=in"), del("ou=d,ou=in"), add("ou=d,ou=in")}},
		{movedIn, []directory.Change{move("ou=comes,ou=out", "ou=in")}},
	}
}

func TestGroupFollowsGroup(t *testing.T) {
	for name, options := range map[string][]func(*env.Link){
		"whole":     nil,
		"branch":    {based("ou=in")},
		"in rounds": {based("ou=in"), inRounds},
		"excluding": {func(l *env.Link) { l.Exclude = []string{dn("ou=out")} }},
	} {
		t.Run(name, func(t *testing.T) {
			variant(t, name == "branch")
			p, live, away, onward := newSite(t, 1), newSite(t, 0), newSite(t, 0), newSite(t, 2)
			p.write(stock()...)
			live.follow("p", p, options...)
			away.follow("p", p, options...)
			onward.follow("away", away)
			for _, e := range append([]exercise{{name: "the first load"}}, exercises()...) {
				t.Log(e.name)
				away.pause("p")
				for _, c := range e.changes {
					p.write(c)
				}
				away.resume("p")
				awaitEqual(t, dn("ou=in"), p, live, away, onward)
				awaitEqual(t, "", live, away, onward)
			}
			awaitSettled(t, 1, p, live, away, onward)
			if got := live.dump("").names(); slices.Contains(got, dn("ou=out")) != (name == "whole") {
				t.Errorf("the consumer holds %v", got)
			}
			for _, s := range []*site{live, away, onward} {
				if s.Verify(); len(s.conflicts()) > 0 {
					t.Errorf("one writer has caused conflicts: %+v", s.conflicts())
				}
			}
		})
	}
}
