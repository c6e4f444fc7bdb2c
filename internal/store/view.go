package store

import (
	"context"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/audit"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
)

// View is the directory at one VLSN. It is safe for concurrent use, and must be
// closed, since it keeps old data on disk. Its iterators end after an error.
type View struct {
	version *version
	closed  atomic.Bool
}

// View returns the directory as it is now. It allocates one small object and waits for nothing.
func (s *Store) View() (*View, error) {
	if s.db.Closed() {
		return nil, ErrClosed
	}
	for {
		if current := s.current.Load(); current.hold() {
			return &View{version: current}, nil
		}
	}
}

// Close releases the view. Reads that are still running get ErrClosed.
func (v *View) Close() {
	if !v.closed.Swap(true) {
		v.version.release()
	}
}

// Position returns the position of the last record that the view shows.
func (v *View) Position() vlsn.Position { return v.version.head.Position }

// Settings returns the group's settings, which are zero before its first transaction.
func (v *View) Settings() Settings { return v.version.catalog.Settings() }

// Access returns the text of the access rules, without the copying that Settings does.
func (v *View) Access() string { return v.version.catalog.Access() }

// Suffix returns the suffix, without the cost of copying all Settings.
func (v *View) Suffix() string { return v.version.catalog.Suffix() }

// HashCleartext returns that setting, without the cost of copying all Settings.
func (v *View) HashCleartext() bool { return v.version.catalog.HashCleartext() }

// Schema returns the standard definitions together with the user's.
func (v *View) Schema() *schema.Schema { return v.version.catalog.Schema }

// ContextCSN returns, for each SID, the CSN up to which the view has all changes.
func (v *View) ContextCSN() directory.ContextCSN {
	return slices.Clone(v.version.ledger.Suffix(v.version.head.Context))
}

// IndexState is an index and how far this node has built it.
type IndexState struct {
	Index
	// Ready is set once searches use all of the index.
	Ready bool
	// Progress runs from 0 to 1.
	Progress float64
}

// Indexes returns the state of each index in Settings.
func (v *View) Indexes() []IndexState {
	var states []IndexState
	for _, index := range v.version.catalog.Indexes() {
		state := IndexState{Index: index.Index, Ready: true, Progress: 1}
		numbers := slices.DeleteFunc([]layout.Index{index.Ordered, index.Grams, index.Referrers}, func(n layout.Index) bool { return n == 0 })
		parts := float64(len(numbers))
		for _, build := range v.version.head.Builds {
			if slices.Contains(numbers, build.Index) {
				state.Ready = false
				state.Progress -= float64(build.Last-build.Next+1) / float64(build.Last) / parts
			}
		}
		states = append(states, state)
	}
	return states
}

// Get returns one entry, with attributes selected as in a directory.Query. An empty dn is the suffix.
func (v *View) Get(dn string, attrs ...string) (directory.Entry, error) {
	return v.source().Get(dn, attrs)
}

// Search yields the entries that match q, in no promised order, in bounded memory.
func (v *View) Search(ctx context.Context, q directory.Query) iter.Seq2[directory.Entry, error] {
	return v.source().Search(ctx, q)
}

// The lower-level form of a search.
type (
	// Selection is a query with a parsed filter, access rules, a limit and a place to resume.
	Selection = search.Selection
	// Match is one result of a Selection.
	Match = search.Match
	// Cursor is a place in the results of a Selection.
	Cursor = search.Cursor
	// Visibility applies access rules to a Selection.
	Visibility = search.Visibility
)

// Select is Search for servers.
func (v *View) Select(ctx context.Context, s Selection) iter.Seq2[Match, error] {
	return v.source().Select(ctx, s)
}

// Digest sums up one piece of replicated content.
type Digest = audit.Digest

// Digests yields the digests of the entries, the contextCSN, the settings, the links
// and the history, in ascending order of Key. Members at one VLSN yield the same.
func (v *View) Digests(ctx context.Context) iter.Seq2[Digest, error] {
	return audit.Digests(ctx, v.tree(), v.version.head)
}

// CheckIndexes compares the indexes with the entries in both directions, and
// returns one line for each of the first hundred problems.
func (v *View) CheckIndexes(ctx context.Context) (problems []string, err error) {
	return audit.CheckIndexes(ctx, v.tree(), v.version.head)
}

func (v *View) tree() tree.Tree {
	if past := v.version.rewound; past != nil {
		return v.version.tree(past)
	}
	return v.version.tree(viewReader{v})
}

func (v *View) source() search.Source {
	return search.Source{Tree: v.tree(), Head: &v.version.head, Ledger: v.version.ledger, Memo: &v.version.memo}
}

// viewReader holds the snapshot during each read, which a concurrent Close would otherwise free.
type viewReader struct{ *View }

func (r viewReader) Get(key string) (string, bool, error) {
	if r.closed.Load() || !r.version.hold() {
		return "", false, ErrClosed
	}
	defer r.version.release()
	return r.version.snapshot.Get(key)
}

func (r viewReader) Visit(span kv.Span, visit kv.Visitor) error {
	if r.closed.Load() || !r.version.hold() {
		return ErrClosed
	}
	defer r.version.release()
	return r.version.snapshot.Visit(span, visit)
}

func (r viewReader) Scan(span kv.Span, limit int) ([]kv.Pair, bool, error) {
	if r.closed.Load() || !r.version.hold() {
		return nil, false, ErrClosed
	}
	defer r.version.release()
	return r.version.snapshot.Scan(span, limit)
}

func (r viewReader) ScanBack(span kv.Span, limit int) ([]kv.Pair, bool, error) {
	if r.closed.Load() || !r.version.hold() {
		return nil, false, ErrClosed
	}
	defer r.version.release()
	return r.version.snapshot.ScanBack(span, limit)
}
