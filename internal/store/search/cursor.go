package search

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// order is the way in which a search meets its candidates.
type order byte

const (
	unstarted order = iota
	// byIndex and byScan both go by ID, so a search can pass from one to the other when an index is removed.
	byIndex
	byScan
	byName
)

// Match is one result of a Selection.
type Match struct {
	directory.Entry
	// Deferred has, at the place of each attribute that lacks its values, their source. That works while the view is open.
	Deferred []*tree.ValueRuns

	order order
	node  *tree.Node
	base  layout.ID
}

// Cursor is a place in the results of a Selection. It holds nothing open. The empty Cursor is the start.
type Cursor []byte

// Cursor returns the place just behind m.
func (m Match) Cursor() Cursor {
	cursor := Cursor{byte(m.order)}
	if m.order != byName {
		return binary.BigEndian.AppendUint64(cursor, uint64(m.node.ID))
	}
	var path []string
	for n := m.node; n.ID != m.base; n = n.Parent {
		path = append(path, n.Name)
	}
	slices.Reverse(path)
	return append(cursor, strings.Join(path, ",")...)
}

// place is a decoded Cursor.
type place struct {
	order order
	id    layout.ID
	path  []string
}

func (c Cursor) decode() (place, error) {
	if len(c) == 0 {
		return place{}, nil
	}
	switch p, rest := (place{order: order(c[0])}), c[1:]; {
	case p.order == byName && len(rest) == 0:
		return p, nil
	case p.order == byName:
		p.path = strings.Split(string(rest), ",")
		return p, nil
	case (p.order == byIndex || p.order == byScan) && len(rest) == 8 && rest[0] < 0x80:
		p.id = layout.ID(binary.BigEndian.Uint64(rest))
		return p, nil
	}
	return place{}, directory.ErrProtocol.Errorf("the cursor is not one that a search has returned")
}
