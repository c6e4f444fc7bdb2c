package poll

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
)

// Fetch reads whole entries.
func (s *Source) Fetch(items []Item) ([]Fetched, error) {
	var named []Fetched
	if s.unindexed {
		var err error
		if named, items, err = s.byName(items); err != nil {
			return nil, err
		}
	}
	if len(items) == 0 {
		return withoutBookkeeping(named, nil)
	}
	began := time.Now()
	entries, err := s.byID(items, s.whole())
	s.unindexed = s.unindexed || time.Since(began) > max(slowBatch, 2*batchSize*s.roundTrip)
	return withoutBookkeeping(append(named, entries...), err)
}

// slowBatch is more than a search by IDs takes with an index. Without one, as in Debian's
// default configuration, each would read the whole directory.
const slowBatch = 100 * time.Millisecond

// byName reads entries one by one, under the names that they were listed with, and returns those that were not there.
func (s *Source) byName(items []Item) (found []Fetched, others []Item, _ error) {
	for _, item := range items {
		var entries []directory.Entry
		var err error
		if dn, listed := s.names[item.ID]; listed {
			entries, _, err = s.conn.Collect(directory.Query{Base: dn, Scope: directory.ScopeBase, Filter: s.scope.Filter, Attributes: s.whole()}, s.controls...)
		}
		if err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
			return nil, nil, err
		}
		if read, err := s.read(entries); err != nil {
			return nil, nil, err
		} else if len(read) == 1 && read[0].ID == item.ID {
			found = append(found, read[0])
		} else {
			others = append(others, item)
		}
	}
	return found, others, nil
}

// FetchIDs is Fetch for entries that no listing has named.
func (s *Source) FetchIDs(ids []layout.UUID) ([]Fetched, error) {
	items := make([]Item, len(ids))
	for i, id := range ids {
		items[i].ID = id
	}
	return s.Fetch(items)
}

func (s *Source) whole() []string { return append(s.brief(), "*", "+") }

func withoutBookkeeping(entries []Fetched, err error) ([]Fetched, error) {
	for i := range entries {
		entries[i].Entry.Attributes = slices.DeleteFunc(entries[i].Entry.Attributes, func(a directory.Attribute) bool {
			return slices.Contains(bookkeeping, strings.ToLower(a.Name))
		})
	}
	return entries, err
}
