package feed

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
)

// pendingDelete is a tombstone on its way to a consumer.
type pendingDelete struct {
	Change
	normal string
	// echo is set if the consumer is where the news came from.
	echo bool
}

func (f *Feed) pendingDelete(u layout.UUID, t layout.Tombstone) (g pendingDelete, err error) {
	g.Change = Change{Kind: Deleted, UUID: u, Entry: directory.Entry{DN: t.DN}, Cover: t.Cover}
	if g.CSN, err = t.CSN.Unpack(); err != nil {
		return g, err
	}
	// A name that the schema no longer knows is nowhere.
	g.normal, _ = f.Catalog.Normal(t.DN)
	if g.echo = csn.Author(g.CSN, f.query.Consumer); t.Via != 0 {
		g.Kind = Gone
		g.echo = f.query.Consumer != 0 && slices.ContainsFunc(f.Ledger.Links(), func(l ledger.Link) bool {
			return l.Number == t.Via && l.State.GetProviderSid() == uint32(f.query.Consumer)
		})
	}
	return g, nil
}

// pendingDeletes visits the tombstones above a CSN, oldest first, which puts children before their parents.
func (f *Feed) pendingDeletes(ctx context.Context, above directory.CSN, visit func(pendingDelete) error) error {
	for pair, err := range kv.Walk(f.KV, layout.Deletions.Since(above)) {
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		version, err := layout.KeyVersion(pair.Key)
		if err != nil {
			return err
		}
		tombstone, _, err := f.Tombstone(version.UUID)
		if err != nil {
			return err
		}
		g, err := f.pendingDelete(version.UUID, tombstone)
		if err == nil {
			err = visit(g)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// removal returns what may be said of a tombstone. A hidden name is left out.
func (f *Feed) removal(g pendingDelete) (_ Change, err error) {
	if !f.reaches(g.normal) {
		g.Entry.DN = ""
	}
	g.Losers, err = f.losers(g.UUID)
	return g.Change, err
}

// Tombstones emits the deletes that are remembered, so that a consumer which compares
// every entry can weigh each delete by its CSN.
func (f *Feed) Tombstones(ctx context.Context, emit func(Change) error) error {
	return f.pendingDeletes(ctx, directory.CSN{}, func(g pendingDelete) error {
		if g.echo || !f.reaches(g.normal) {
			return nil
		}
		c, err := f.removal(g)
		if err != nil {
			return err
		}
		return emit(c)
	})
}

// Expired lists up to limit keys of deletes, moves, arrivals and removed values up to a CSN.
func Expired(r kv.Reader, last directory.CSN, limit int) (keys [][]byte, _ error) {
	for _, space := range []layout.Space{layout.Deletions, layout.Moves, layout.Arrivals, layout.Removals} {
		for pair, err := range kv.Walk(r, space.Span()) {
			var at directory.CSN
			if err == nil {
				at, err = age(space, pair)
			}
			if err != nil {
				return nil, err
			}
			if len(keys) == limit || at.Compare(last) > 0 {
				break
			}
			keys = append(keys, []byte(pair.Key))
		}
	}
	return keys, nil
}

func age(space layout.Space, pair kv.Pair) (directory.CSN, error) {
	if space == layout.Arrivals {
		arrival, err := layout.DecodeArrival(pair.Value)
		if err != nil {
			return directory.CSN{}, err
		}
		return arrival.Newest.Unpack()
	}
	return layout.KeyCSN(pair.Key)
}
