// Package search answers queries over one state of the directory.
//
// Indexes only propose candidates: every result has passed the scope and the
// whole filter, so a missing index makes a search slower and never wrong. A
// search streams in bounded memory. Start at Source.Select.
package search

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/tree"
)

// Source is the state that is searched.
type Source struct {
	tree.Tree
	Head   *layout.Head
	Ledger *ledger.Ledger
	// Memo may be nil.
	Memo *Memo
}

// Memo is what the searches of one state of the directory have learned for each other. The zero value knows nothing yet.
type Memo struct {
	dynamic atomic.Pointer[[]dynamicGroup]
	// memberKinds lists those member attributes that any entry has.
	memberKinds atomic.Pointer[[]*catalog.Kind]
}

// Selection is a query in the form that a server has it.
type Selection struct {
	// Base is the DN at which the search starts; "" means the suffix.
	Base   string
	Scope  directory.Scope
	Filter filter.Filter
	// Attributes names what to return, as in a directory.Query.
	Attributes []string
	// Visibility hides entries and attributes; nil hides nothing.
	Visibility Visibility
	// MaxExamined, unless it is 0, ends the search with ErrLimitExceeded before it looks at more candidates.
	MaxExamined int
	// After resumes the same selection behind one of its matches, on this view or
	// a later one of the same group. An entry that has matched all along comes
	// exactly once, unless it or an ancestor was renamed in between.
	After Cursor
	// Replicated leaves out what changes without a new CSN: logins and dynamic members.
	Replicated bool
	// DeferLarge leaves the values of large attributes to Match.Deferred.
	DeferLarge bool
}

// Visibility is asked about an entry by its DN, normalised as by schema.Schema.NormalizeDN,
// and with the entry itself unless the question is about any of that name. A hidden entry is as good as absent. Otherwise
// attribute, unless it is nil, says which attributes may be seen: the others are
// not returned, and are Undefined in the filter. A group counts for memberOf only
// if the attribute that lists the member may be seen.
type Visibility func(normalDN string, e access.Entry) (visible bool, attribute func(schema.Description) bool)

// Get returns one entry.
func (s Source) Get(dn string, attributes []string) (directory.Entry, error) {
	name, err := s.Catalog.ParseName(cmp.Or(dn, s.Catalog.Suffix()))
	if err != nil {
		return directory.Entry{}, err
	}
	e, node, err := s.Resolve(name)
	if err != nil {
		return directory.Entry{}, err
	}
	return s.omniscient().subject(e, node).render(new(s.wanted(attributes, true)))
}

// Search yields the entries that match q.
func (s Source) Search(ctx context.Context, q directory.Query) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		parsed, err := filter.Parse(q.Filter)
		if err != nil {
			yield(directory.Entry{}, err)
			return
		}
		for match, err := range s.Select(ctx, Selection{Base: q.Base, Scope: q.Scope, Filter: parsed, Attributes: q.Attributes}) {
			if !yield(match.Entry, err) {
				return
			}
		}
	}
}

// errStopped unwinds a search whose consumer has had enough.
var errStopped = errors.New("search stopped")

// spareRun is the memory of a search, which is as much as all else that a short one needs.
type spareRun struct {
	run     run
	reader  reader
	groups  [8]group
	choices [24]choice
	byID    map[layout.ID]*group
}

var spareRuns = sync.Pool{New: func() any { return new(spareRun) }}

func (s *spareRun) recycle() {
	attributes := s.run.decoded.Attributes
	clear(attributes[:cap(attributes)])
	clear(s.groups[:len(s.groups)-len(s.reader.spareGroups)])
	if s.byID = s.reader.groups; len(s.byID) > len(s.groups) {
		s.byID = nil
	}
	clear(s.byID)
	clear(s.choices[:])
	s.run, s.reader = run{decoded: layout.Entry{Attributes: attributes}}, reader{}
	spareRuns.Put(s)
}

// Select yields the matches of selection.
func (s Source) Select(ctx context.Context, selection Selection) iter.Seq2[Match, error] {
	return func(yield func(Match, error) bool) {
		spare := spareRuns.Get().(*spareRun)
		defer spare.recycle()
		r := &spare.run
		spare.reader = s.newReader(ctx, selection.Visibility)
		spare.reader.groups, spare.reader.spareGroups = spare.byID, spare.groups[:]
		r.reader, r.Selection, r.yield, r.wanted = &spare.reader, selection, yield, s.wanted(selection.Attributes, true)
		r.wanted.deferring, r.wanted.choices = selection.DeferLarge && s.HasBlocks, spare.choices[:]
		r.limit, r.replicated, r.dynamic = selection.MaxExamined, selection.Replicated, r.dynamic && !selection.Replicated
		if err := r.run(); err != nil && !errors.Is(err, errStopped) {
			yield(Match{}, err)
		}
	}
}

// Stored returns all that is stored of e.
func (s Source) Stored(e tree.Entry) (directory.Entry, error) {
	node, err := s.Node(e)
	if err != nil {
		return directory.Entry{}, err
	}
	all := s.wanted([]string{"*", "+"}, false)
	return s.omniscient().static().subject(e, node).render(&all)
}

// Holds reports whether e matches a change's condition. It reads no index, since a planner's overlay has none.
func (s Source) Holds(condition *match.Matcher, e tree.Entry, node *tree.Node) (bool, error) {
	r := s.omniscient()
	r.unindexed = true
	return r.subject(e, node).matches(condition)
}

// Facts returns e for the access rules to ask about.
func (s Source) Facts(e tree.Entry, node *tree.Node) access.Entry {
	return (*facts)(s.omniscient().subject(e, node))
}
