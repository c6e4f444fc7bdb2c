package search

import (
	"cmp"
	"context"

	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// reader is the directory as one search sees it, with what it has learned of groups on the way.
type reader struct {
	Source
	ctx context.Context
	// visibility is nil if nothing is hidden.
	visibility Visibility
	// dynamic is set if groups have members by their URLs.
	dynamic bool
	// replicated is set to leave out the logins, which change without a new CSN.
	replicated bool
	// unindexed is set if the indexes may lag behind the entries.
	unindexed bool
	// examined counts the candidates looked at, which may not pass limit unless that is 0.
	examined, limit int

	groups map[layout.ID]*group
	// spareGroups is memory for the first of them.
	spareGroups []group
	// named holds the groups that the filter names, or nil for those that are absent.
	named map[string]*group
	// members counts the IDs that the groups hold.
	members int
	// chains holds, for each in-chain item on a member attribute, the groups that match.
	chains map[*match.Item][]*group
	// undynamic and unrestricted are made when they are first needed.
	undynamic, unrestricted *reader
}

// omniscient returns a reader from whom nothing is hidden.
func (s Source) omniscient() *reader { return new(s.newReader(context.Background(), nil)) }

func (s Source) newReader(ctx context.Context, visibility Visibility) reader {
	return reader{Source: s, ctx: ctx, visibility: visibility, dynamic: s.Catalog.Safeguards().GetDynamicGroups()}
}

// static returns the reader to whom groups have only the members that they list. A group's URL
// is evaluated by it, so that it cannot refer to itself, and finds only what the client could find.
func (r *reader) static() *reader {
	if !r.dynamic {
		return r
	}
	if r.undynamic == nil {
		r.undynamic = &reader{Source: r.Source, ctx: r.ctx, visibility: r.visibility, unindexed: r.unindexed, limit: r.limit}
	}
	return r.undynamic
}

// subject returns an entry with nothing of it hidden.
func (r *reader) subject(e tree.Entry, node *tree.Node) *subject {
	return &subject{reader: r, entry: e, node: node}
}

// screen hides from s what the reader may not see, and reports whether anything is left.
func (s *subject) screen() (visible bool, _ error) {
	if s.visibility == nil {
		return true, nil
	}
	visible, s.visible = s.visibility(s.node.Normal(), (*facts)(s))
	return visible && s.failure == nil, s.failure
}

// facts is an entry as the access rules see it: whole, and without dynamic groups. Otherwise
// whoever may edit a group's URL, or an attribute that one asks for, could choose what a rule covers.
type facts subject

// Holds implements access.Entry.
func (f *facts) Holds(m *match.Matcher) (holds, known bool) {
	if f.unrestricted == nil {
		f.unrestricted = &reader{Source: f.Source, ctx: f.ctx, replicated: f.replicated}
	}
	holds, err := f.unrestricted.subject(f.entry, f.node).matches(m)
	f.failure = cmp.Or(f.failure, err)
	return holds, err == nil
}

// unloaded is the facts of an entry that is known only by its node.
type unloaded struct {
	*reader
	node    *tree.Node
	failure error
}

// Holds implements access.Entry.
func (u *unloaded) Holds(m *match.Matcher) (holds, known bool) {
	e, err := u.Load(u.node.ID)
	if err == nil {
		f := (*facts)(u.subject(e, u.node))
		holds, known = f.Holds(m)
		err = f.failure
	}
	u.failure = cmp.Or(u.failure, err)
	return holds, known
}
