package tree

import (
	"fmt"
	"strings"
	"sync"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Node is an entry's place in the tree. It never changes.
type Node struct {
	ID layout.ID
	// Parent is nil for Root alone.
	Parent *Node
	DN     string
	// Name is the normalised RDN.
	Name string
	// normal is the normalised DN, if that has been worth keeping.
	normal string
}

// Root is the node above the suffix entry.
var Root = &Node{}

// Below returns the node of e, a child of n.
func (n *Node) Below(e Entry) *Node {
	if n == Root {
		return &Node{e.ID, n, e.RDN, e.Name, e.Name}
	}
	child := &Node{ID: e.ID, Parent: n, DN: e.RDN + "," + n.DN, Name: e.Name}
	if e.Name == e.RDN && n.normal == n.DN {
		child.normal = child.DN
	}
	return child
}

// Within reports whether n is the entry top or lies below it.
func (n *Node) Within(top layout.ID) bool {
	for ; n != nil; n = n.Parent {
		if n.ID == top {
			return true
		}
	}
	return false
}

// Normal returns the normalised DN.
func (n *Node) Normal() string {
	if n.normal != "" || n.Parent == nil {
		return n.normal
	}
	return n.Name + "," + n.Parent.Normal()
}

// Cache remembers the nodes of parents, groups and search bases. Adds and modifies leave
// it true, so states share one until a delete or a rename gives the next state
// a new one. The zero Cache is empty.
type Cache struct {
	mu     sync.RWMutex
	byID   map[layout.ID]*Node
	byName map[childName]*Node
	bytes  int
}

type childName struct {
	parent layout.ID
	name   string
}

const (
	cacheBytes   = 8 << 20
	nodeOverhead = 192
)

func (t Tree) remember(n *Node) {
	if n.ID > t.LastID {
		return // Its transaction may still be refused.
	}
	c := t.Cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bytes += len(n.DN) + len(n.normal) + len(n.Name) + nodeOverhead; c.byID == nil || c.bytes > cacheBytes {
		c.byID, c.byName, c.bytes = map[layout.ID]*Node{}, map[childName]*Node{}, 0
	}
	c.byID[n.ID], c.byName[childName{n.Parent.ID, n.Name}] = n, n
}

// maxDepth stops the climb through parents that damage has joined in a ring.
const maxDepth = directory.MaxDNSize

// Parent returns the node of an entry that has children or members, or Root.
func (t Tree) Parent(id layout.ID) (*Node, error) { return t.climb(id, 0) }

func (t Tree) climb(id layout.ID, depth int) (*Node, error) {
	if id == layout.Root {
		return Root, nil
	}
	t.Cache.mu.RLock()
	n := t.Cache.byID[id]
	t.Cache.mu.RUnlock()
	if n != nil && id <= t.LastID {
		return n, nil
	}
	if depth > maxDepth {
		return nil, fmt.Errorf("%w: entry %d is its own ancestor", pebbledb.ErrDamaged, id)
	}
	e, err := t.LoadSome(id, new(layout.Entry), func(string) bool { return false })
	if err != nil {
		return nil, err
	}
	parent, err := t.climb(e.Parent, depth+1)
	if err != nil {
		return nil, err
	}
	return t.cached(parent, e), nil
}

func (t Tree) cached(parent *Node, e Entry) *Node {
	// The copies keep the cache from holding on to the whole entry.
	n := parent.Below(Entry{e.ID, &layout.Entry{Name: strings.Clone(e.Name), RDN: strings.Clone(e.RDN)}})
	n.normal = n.Normal()
	t.remember(n)
	return n
}

// Node returns the place of e.
func (t Tree) Node(e Entry) (*Node, error) {
	parent, err := t.Parent(e.Parent)
	if err != nil {
		return nil, err
	}
	return parent.Below(e), nil
}

// Descend follows path from the root, and returns the last node that exists and
// how many steps led there. It caches them, so the path should lead to a parent.
func (t Tree) Descend(path []string) (n *Node, steps int, _ error) {
	n = Root
	for i, name := range path {
		t.Cache.mu.RLock()
		next := t.Cache.byName[childName{n.ID, name}]
		t.Cache.mu.RUnlock()
		if next == nil || next.ID > t.LastID {
			id, err := t.Child(n.ID, name)
			if err != nil || id == layout.Root {
				return n, i, err
			}
			e, err := t.Load(id)
			if err != nil {
				return n, i, err
			}
			next = t.cached(n, e)
		}
		n = next
	}
	return n, len(path), nil
}

// Locate returns the ID of the entry with this name, or layout.Root, and the
// node of its nearest ancestor that exists.
func (t Tree) Locate(name catalog.Name) (layout.ID, *Node, error) {
	if len(name.Path) == 0 {
		return layout.Root, Root, nil
	}
	last := len(name.Path) - 1
	above, steps, err := t.Descend(name.Path[:last])
	if err != nil || steps < last {
		return layout.Root, above, err
	}
	id, err := t.Child(above.ID, name.Path[last])
	return id, above, err
}

// Named returns the ID of the entry with a normalised DN, or layout.Root.
func (t Tree) Named(normalDN string) (layout.ID, error) {
	id, _, err := t.Locate(catalog.Name{Path: t.Catalog.Path(normalDN)})
	return id, err
}

// ByName returns the entry with a normalised DN and its place, which is nil if there is no such entry.
func (t Tree) ByName(normalDN string) (Entry, *Node, error) {
	id, above, err := t.Locate(catalog.Name{Path: t.Catalog.Path(normalDN)})
	if err != nil || id == layout.Root {
		return Entry{}, nil, err
	}
	e, err := t.Load(id)
	if err != nil {
		return Entry{}, nil, err
	}
	return e, above.Below(e), nil
}

// Resolve returns the entry with this name, or refuses with ErrNoSuchEntry.
func (t Tree) Resolve(name catalog.Name) (Entry, *Node, error) {
	id, above, err := t.Locate(name)
	if err != nil {
		return Entry{}, nil, err
	}
	if id == layout.Root {
		return Entry{}, nil, NoSuchEntry(name, above)
	}
	e, err := t.Load(id)
	if err != nil {
		return Entry{}, nil, err
	}
	return e, above.Below(e), nil
}

// NoSuchEntry is the refusal of a name whose nearest existing ancestor is matched.
func NoSuchEntry(name catalog.Name, matched *Node) error {
	return &directory.Error{Code: directory.ErrNoSuchEntry, DN: name.DN.String(), MatchedDN: matched.DN, Message: "no such entry"}
}
