package service

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// wantsIndexAfter is how long a search must take before the index that it lacks is worth having.
const wantsIndexAfter = 10 * time.Millisecond

// Slow reports whether a search that began at a time is one for NoteSearch.
func (s *Service) Slow(began time.Time) bool {
	return time.Since(began) >= min(cmp.Or(s.SlowSearch, wantsIndexAfter), wantsIndexAfter)
}

// NoteSearch remembers the index that would have helped a search that began at a time and has been Slow, and
// logs one that has reached SlowSearch. The filter's values stay out of the log, since they may be secrets.
func (s *Service) NoteSearch(view *store.View, base string, f filter.Filter, client string, began time.Time) {
	took := time.Since(began)
	index, lacksIndex := view.MissingIndex(f)
	if lacksIndex {
		s.wantedIndexes.Store(index, nil)
	}
	if s.SlowSearch == 0 || took < s.SlowSearch {
		return
	}
	if allowed, _ := s.grumbles.Take("slow search", time.Now()); !allowed {
		return
	}
	fields := []any{"took", took.Round(time.Microsecond), "client", client, "base", Loggable(base), "filter", Loggable(shape(f).String())}
	if lacksIndex {
		fields = append(fields, "would_help", IndexCommand(index))
	}
	s.Logger().Warn("slow search", fields...)
}

// IndexCommand returns the command that adds an index.
func IndexCommand(index store.Index) string {
	if index.Substrings {
		return "repnode index add " + index.Attribute + " --substrings"
	}
	return "repnode index add " + index.Attribute
}

// stillWanted lists the indexes that searches have lacked, and that a view still lacks.
func (s *Service) stillWanted(view *store.View) (wanted []*pb.IndexDefinition) {
	for key := range s.wantedIndexes.Range {
		index := key.(store.Index)
		if !slices.ContainsFunc(view.Catalog().Indexes(), func(have catalog.NumberedIndex) bool {
			return have.Attribute == index.Attribute && (have.Substrings || !index.Substrings)
		}) {
			wanted = append(wanted, &pb.IndexDefinition{Attribute: index.Attribute, Substrings: index.Substrings})
		}
	}
	return wanted
}

// Search is a view's Search, which is logged if it is slow. The time that the caller takes over the results does not count.
func (s *Service) Search(ctx context.Context, view *store.View, q directory.Query, client string) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		began := time.Now()
		for entry, err := range view.Search(ctx, q) {
			paused := time.Now()
			more := yield(entry, err)
			if began = began.Add(time.Since(paused)); !more {
				break
			}
		}
		if s.Slow(began) {
			f, _ := filter.Parse(q.Filter) // The search has reported a malformed one.
			s.NoteSearch(view, q.Base, f, client, began)
		}
	}
}

// shape returns f with "?" for each value but the names of classes.
func shape(f filter.Filter) filter.Filter {
	hide := func(value string) string { return "?"[:min(1, len(value))] }
	if !strings.EqualFold(f.Attribute, catalog.ObjectClass) {
		f.Value, f.Initial, f.Final, f.Any = hide(f.Value), hide(f.Initial), hide(f.Final), slices.Repeat([]string{"?"}, len(f.Any))
	}
	f.Children = slices.Clone(f.Children)
	for i, child := range f.Children {
		f.Children[i] = shape(child)
	}
	return f
}

// Loggable returns a client's text as a value that stays on one short line, in quotes.
func Loggable(text string) hclog.Quote {
	const most = 400
	if len(text) > most {
		text = text[:most] + "…"
	}
	return hclog.Quote(text)
}
