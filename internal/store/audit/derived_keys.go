package audit

import (
	"fmt"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// wanted visits the derived pairs that the entries and tombstones call for.
func (c *checker) wanted(visit func(owner string, p kv.Pair) error) error {
	for e, err := range c.Entries(1) {
		if err == nil {
			err = c.wantedBy(e, visit)
		}
		if err != nil {
			return err
		}
	}
	for pair, err := range kv.Walk(c.KV, layout.Tombstones.Span()) {
		if err != nil {
			return err
		}
		tombstone, err := layout.DecodeTombstone(pair.Value)
		if err != nil {
			return err
		}
		var u layout.UUID
		copy(u[:], pair.Key[1:])
		if err := visit("tombstone of "+tombstone.DN, kv.Pair{Key: layout.DeletionKey(tombstone.CSN, u)}); err != nil {
			return err
		}
	}
	return c.ctx.Err()
}

func (c *checker) wantedBy(e tree.Entry, visit func(owner string, p kv.Pair) error) error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	name := c.nameOf(e)
	if _, err := c.Parent(e.Parent); err != nil {
		if err := c.report("%s: %v", name, err); err != nil {
			return err
		}
	}
	var failure error
	miscounted, err := c.pairsOf(e, func(p kv.Pair) {
		if failure == nil && !c.building(p.Key) {
			failure = visit(name, p)
		}
	})
	switch {
	case err != nil:
		return err
	case failure != nil:
		return failure
	case miscounted != "":
		return c.report("%s: the values of %s are not as many as the entry says", name, miscounted)
	}
	return nil
}

// pairsOf emits the derived pairs of e, and names a spilled attribute whose count is wrong.
func (c *checker) pairsOf(e tree.Entry, emit func(kv.Pair)) (miscounted string, _ error) {
	emit(kv.Pair{Key: layout.NameKey(e.Parent, e.Name), Value: layout.EncodeID(e.ID)})
	emit(kv.Pair{Key: layout.UUIDKey(e.UUID), Value: layout.EncodeID(e.ID)})
	emit(kv.Pair{Key: layout.CSNKey(e.CSN, e.ID)})
	for _, a := range e.Attributes {
		if a.Spilled == 0 {
			continue
		}
		kind, err := c.Catalog.Kind(a.Name)
		if err != nil {
			return "", err
		}
		count := uint64(0)
		for value, err := range c.Spilled(e.ID, a.Name) {
			if err != nil {
				return "", err
			}
			normal, err := kind.Normal(value.Text)
			if err != nil {
				return "", err
			}
			emit(kv.Pair{Key: layout.ValueKey(e.ID, a.Name, normal), Value: value.Encode()})
			count++
		}
		if count != a.Spilled {
			miscounted = a.Name
		}
	}
	if c.HasBlocks {
		if err := c.BlocksOf(e, func(key, block string) { emit(kv.Pair{Key: key, Value: block}) }); err != nil {
			return "", err
		}
	}
	return miscounted, c.IndexKeys(e, func(key string) { emit(kv.Pair{Key: key}) })
}

func (c *checker) nameOf(e tree.Entry) string {
	if node, err := c.Node(e); err == nil {
		return node.DN
	}
	return fmt.Sprintf("%s (entry %d)", e.RDN, e.ID)
}

// describe names the index that key is in. It never shows the key, which may hold a password.
func (c *checker) describe(key string) string {
	switch layout.Space(key[0]) {
	case layout.Names:
		return "the index of names"
	case layout.UUIDs:
		return "the index of entryUUID"
	case layout.CSNs:
		return "the index of entryCSN"
	case layout.Deletions:
		return "the index of deletes"
	case layout.Blocks:
		return "the blocks of large attributes"
	case layout.Values:
		return "the values of large attributes"
	}
	number, _, _ := layout.KeyNumber(key) // A malformed key gives 0, which is no index.
	for _, index := range c.Catalog.Indexes() {
		switch layout.Index(number) {
		case 0:
		case index.Ordered:
			return "the index of " + index.Attribute
		case index.Referrers:
			return "the index of references in " + index.Attribute
		case index.Grams:
			return "the substring index of " + index.Attribute
		}
	}
	return "an index that does not exist"
}
