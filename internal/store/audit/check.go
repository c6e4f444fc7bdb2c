package audit

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// MaxProblems is how many problems CheckIndexes lists before it stops.
const MaxProblems = 100

var errEnough = errors.New("enough problems")

// derived lists the key spaces that follow from the entries and tombstones.
var derived = []layout.Space{layout.Blocks, layout.CSNs, layout.Deletions, layout.Indexes, layout.Names, layout.UUIDs, layout.Values}

// CheckIndexes lists the keys that the entries call for and t lacks, and those
// that t has and no entry calls for. An index that is still being built is skipped.
//
// A sound store takes two sequential passes, which compare sums of hashes. Only
// if those differ is every key looked up, to name the culprits.
func CheckIndexes(ctx context.Context, t tree.Tree, head layout.Head) ([]string, error) {
	c := &checker{Tree: t, ctx: ctx, head: head, seed: maphash.MakeSeed()}
	err := c.run()
	if errors.Is(err, errEnough) {
		return append(c.problems, fmt.Sprintf("stopped after %d problems", MaxProblems)), nil
	}
	return c.problems, err
}

type checker struct {
	tree.Tree
	ctx      context.Context
	head     layout.Head
	seed     maphash.Seed
	problems []string
	// known holds the hashes of the pairs that some entries call for, and knownPairs counts them.
	known      map[layout.ID]map[uint64]bool
	knownPairs int
}

func (c *checker) run() error {
	var balance uint64
	err := c.wanted(func(_ string, p kv.Pair) error { balance += c.hash(p); return nil })
	if err != nil {
		return err
	}
	if err := c.stored(func(p kv.Pair) error { balance -= c.hash(p); return nil }); err != nil || balance == 0 {
		return err
	}
	c.problems = nil
	if err := c.wanted(c.mustExist); err != nil {
		return err
	}
	if err := c.stored(c.mustBeWanted); err != nil || len(c.problems) > 0 {
		return err
	}
	return c.report("two entries call for the same key")
}

func (c *checker) hash(p kv.Pair) uint64 { return maphash.Comparable(c.seed, p) }

func (c *checker) report(format string, args ...any) error {
	if c.problems = append(c.problems, fmt.Sprintf(format, args...)); len(c.problems) == MaxProblems {
		return errEnough
	}
	return nil
}

func (c *checker) building(key string) bool {
	return slices.ContainsFunc(c.head.Builds, func(b layout.Build) bool {
		if b.Index == layout.BlocksBuild {
			return layout.Space(key[0]) == layout.Blocks
		}
		return b.Index.All().Holds(key)
	})
}

// stored visits the derived pairs that the store has.
func (c *checker) stored(visit func(kv.Pair) error) error {
	for _, space := range derived {
		for pair, err := range kv.Walk(c.KV, space.Span()) {
			if err == nil {
				err = c.ctx.Err()
			}
			if err == nil && !c.building(pair.Key) {
				err = visit(pair)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *checker) mustExist(owner string, want kv.Pair) error {
	value, found, err := c.KV.Get(want.Key)
	if err != nil || found && value == want.Value {
		return err
	}
	return c.report("%s: missing from %s", owner, c.describe(want.Key))
}

func (c *checker) mustBeWanted(have kv.Pair) error {
	if layout.Space(have.Key[0]) == layout.Deletions {
		return c.mustHaveTombstone(have.Key)
	}
	id, malformed := layout.Owner(have)
	if malformed != nil {
		return c.report("%s has a malformed key", c.describe(have.Key))
	}
	wanted, err := c.hashesOf(id)
	if err != nil || wanted[c.hash(have)] {
		return err
	}
	e, found, err := c.Find(id)
	if err != nil {
		return err
	}
	if !found {
		return c.report("%s lists entry %d, which does not exist", c.describe(have.Key), id)
	}
	return c.report("%s: wrongly listed in %s", c.nameOf(e), c.describe(have.Key))
}

func (c *checker) mustHaveTombstone(key string) error {
	var u layout.UUID
	copy(u[:], key[max(0, len(key)-len(u)):])
	value, _, err := c.KV.Get(layout.TombstoneKey(u))
	if err != nil {
		return err
	}
	if tombstone, err := layout.DecodeTombstone(value); err == nil && layout.DeletionKey(tombstone.CSN, u) == key {
		return nil
	}
	return c.report("%s lists %s, which has no such tombstone", c.describe(key), u)
}

// maxKnownPairs bounds the memory that keeps a large group from being read once for each member.
const maxKnownPairs = 1 << 20

func (c *checker) hashesOf(id layout.ID) (map[uint64]bool, error) {
	if hashes, ok := c.known[id]; ok {
		return hashes, nil
	}
	e, found, err := c.Find(id)
	if err != nil || !found {
		return nil, err
	}
	hashes := map[uint64]bool{}
	if _, err := c.pairsOf(e, func(p kv.Pair) { hashes[c.hash(p)] = true }); err != nil {
		return nil, err
	}
	if len(hashes) > 64 {
		if c.knownPairs += len(hashes); c.known == nil || c.knownPairs > maxKnownPairs {
			c.known, c.knownPairs = map[layout.ID]map[uint64]bool{}, len(hashes)
		}
		c.known[id] = hashes
	}
	return hashes, nil
}
