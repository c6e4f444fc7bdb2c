package merge

import (
	"context"
	"iter"
	"math/bits"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/tree"
)

// Inventory ticks off a link's entries in one state of the directory, to find those that
// the provider no longer has. It takes two bits for each entry.
type Inventory struct {
	tree              tree.Tree
	link              *catalog.Link
	mentioned, doomed idSet
}

type idSet []uint64

func (s *idSet) add(id layout.ID) {
	if missing := int(id/64) + 1 - len(*s); missing > 0 {
		*s = append(*s, make([]uint64, missing)...)
	}
	(*s)[id/64] |= 1 << (id % 64)
}

func (s idSet) has(id layout.ID) bool { return int(id/64) < len(s) && s[id/64]&(1<<(id%64)) != 0 }

// NewInventory returns an inventory in which nothing is mentioned or doomed.
func NewInventory(t tree.Tree, link *catalog.Link) *Inventory { return &Inventory{tree: t, link: link} }

// Holds reports whether the entry with this UUID lies in the link's region.
func (inv *Inventory) Holds(u layout.UUID) (bool, error) {
	_, node, err := inv.tree.ByUUID(u)
	return node != nil && inv.link.Holds(node.Normal()), err
}

// Mention spares an entry, and reports whether there is one.
func (inv *Inventory) Mention(u layout.UUID) (bool, error) {
	id, err := inv.tree.WithUUID(u)
	if id != layout.Root {
		inv.mentioned.add(id)
	}
	return id != layout.Root, err
}

// Doom lists an entry among the Doomed, unless it is ever mentioned.
func (inv *Inventory) Doom(u layout.UUID) error {
	id, err := inv.tree.WithUUID(u)
	if id != layout.Root {
		inv.doomed.add(id)
	}
	return err
}

// DoomAll is Doom for the whole region, less the bases of other links within it.
func (inv *Inventory) DoomAll(ctx context.Context) error {
	base, err := inv.tree.Named(inv.link.Base)
	if base == layout.Root {
		return err
	}
	inv.doomed.add(base)
	return inv.doomBelow(ctx, base, nil)
}

// DoomBelow is Doom for the descendants of an entry, less the subtrees whose top is moving.
func (inv *Inventory) DoomBelow(ctx context.Context, u layout.UUID, moving func(layout.UUID) bool) error {
	top, err := inv.tree.WithUUID(u)
	if top == layout.Root {
		return err
	}
	return inv.doomBelow(ctx, top, moving)
}

func (inv *Inventory) doomBelow(ctx context.Context, top layout.ID, moving func(layout.UUID) bool) error {
	// skipBelow is the depth of the subtree that is being passed over, or 0.
	skipBelow := 0
	for step, err := range inv.tree.Walk(top, true, nil) {
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		if skipBelow > 0 && len(step.Path) > skipBelow {
			continue
		}
		if skipBelow = 0; moving != nil {
			e, err := inv.tree.Load(step.ID)
			if err != nil {
				return err
			}
			if moving(e.UUID) {
				skipBelow = len(step.Path)
				continue
			}
		}
		inv.doomed.add(step.ID)
	}
	return nil
}

// Doomed yields the doomed entries, each with its own CSN. The youngest come first, and so most children before their parents.
func (inv *Inventory) Doomed() iter.Seq2[feed.Change, error] {
	return func(yield func(feed.Change, error) bool) {
		for i, word := range slices.Backward(inv.doomed) {
			for word != 0 {
				bit := bits.Len64(word) - 1
				word &^= 1 << bit
				if id := layout.ID(64*i + bit); !inv.mentioned.has(id) {
					e, err := withCSN(inv.tree.ByID(id))
					if err != nil {
						yield(feed.Change{}, err)
						return
					}
					if !e.Placeholder() && inv.tree.Catalog.Fills(inv.link, e.node.Normal()) && !yield(feed.Change{Kind: feed.Gone, UUID: e.UUID, CSN: e.at, Entry: directory.Entry{DN: e.node.DN}}, nil) {
						return
					}
				}
			}
		}
	}
}
