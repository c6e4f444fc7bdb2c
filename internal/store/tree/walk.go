package tree

import (
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

// Step is one entry met on a walk.
type Step struct {
	ID layout.ID
	// Path holds the normalised RDNs from below the walk's top down to the entry.
	// The next step overwrites it.
	Path []string
}

// Walk yields what lies below top: parents before children, and siblings in the
// order of their normalised RDNs. With deep unset it stays among the children.
// It starts after the Path of an earlier Step, which need not exist any more.
func (t Tree) Walk(top layout.ID, deep bool, after []string) iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		w := walker{Tree: t, deep: deep, yield: yield}
		if _, err := w.below(top, after); err != nil {
			yield(Step{}, err)
		}
	}
}

type walker struct {
	Tree
	deep   bool
	yield  func(Step, error) bool
	path   []string
	leaves leaves
}

func (w *walker) below(parent layout.ID, after []string) (goOn bool, _ error) {
	span := layout.Children(parent)
	prefix := len(span.Start)
	if len(after) > 0 {
		span.Start += after[0]
	}
	for pair, err := range kv.Walk(w.KV, span) {
		if err != nil {
			return false, err
		}
		id, err := layout.DecodeID(pair.Value)
		if err != nil {
			return false, err
		}
		name := pair.Key[prefix:]
		w.path = append(w.path, name)
		var rest []string
		if len(after) > 0 && name == after[0] {
			rest = after[1:]
		} else if !w.yield(Step{id, w.path}, nil) {
			return false, nil
		}
		if goOn, err := w.descend(id, rest); !goOn {
			return false, err
		}
		w.path = w.path[:len(w.path)-1]
	}
	return true, nil
}

func (w *walker) descend(id layout.ID, after []string) (goOn bool, _ error) {
	if !w.deep {
		return true, nil
	}
	if leaf, err := w.leaves.has(w.KV, id); leaf || err != nil {
		return err == nil, err
	}
	return w.below(id, after)
}

// leaves spares a long walk one seek for each entry. Name keys sort by parent,
// so the seek that finds one entry childless shows the same of all IDs up to the
// next parent.
type leaves struct {
	probes int
	// runs are disjoint and sorted.
	runs []idRun
}

// idRun is the IDs from first up to, but not including, end.
type idRun struct{ first, end layout.ID }

const (
	// narrowProbes is how many entries a walk probes one by one. A wide probe may
	// have to step over many deleted names, which a short walk does not repay.
	narrowProbes = 16
	maxRuns      = 4096
)

func (l *leaves) has(r kv.Reader, id layout.ID) (bool, error) {
	i := sort.Search(len(l.runs), func(i int) bool { return l.runs[i].end > id })
	if i < len(l.runs) && l.runs[i].first <= id {
		return true, nil
	}
	span := layout.Children(id)
	if l.probes++; l.probes <= narrowProbes || len(l.runs) == maxRuns {
		_, found, err := kv.First(r, span)
		return !found, err
	}
	end := layout.ID(math.MaxUint64)
	if i < len(l.runs) {
		end = l.runs[i].first
	}
	span.End = layout.Children(end).Start
	pair, found, err := kv.First(r, span)
	if found {
		var parent uint64
		parent, _, err = layout.KeyNumber(pair.Key)
		end = layout.ID(parent)
	}
	switch {
	case err != nil || end == id:
		return false, err
	case i < len(l.runs) && end == l.runs[i].first:
		l.runs[i].first = id
	default:
		l.runs = slices.Insert(l.runs, i, idRun{id, end})
	}
	return true, nil
}
