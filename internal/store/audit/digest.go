// Package audit proves that a store is sound: that it holds the same content as
// another, and that its indexes agree with its entries.
//
// Both checks stream, and hold at most the values of one entry. Start at Digests and CheckIndexes.
package audit

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// Digest sums up one piece of replicated content.
type Digest struct {
	// Key is the same for the same piece on every member of a group.
	Key []byte
	// Name is for people: an entry's DN, "settings", "links", "tombstone of DN" and the like.
	Name string
	Sum  [16]byte
}

func digest(key, name string, parts ...string) Digest {
	var content []byte
	for _, part := range parts {
		content = append(binary.AppendUvarint(content, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(content)
	return Digest{[]byte(key), name, [16]byte(sum[:])}
}

// Digests yields the digests of all replicated content, in ascending order of Key.
func Digests(ctx context.Context, t tree.Tree, head layout.Head) iter.Seq2[Digest, error] {
	return func(yield func(Digest, error) bool) {
		emit := func(d Digest, err error) bool {
			if err == nil {
				err = ctx.Err()
			}
			return yield(d, err) && err == nil
		}
		pairs := func(span kv.Span, name string) bool {
			for pair, err := range kv.Walk(t.KV, span) {
				if !emit(digest(pair.Key, name, pair.Value), err) {
					return false
				}
			}
			return true
		}
		if !pairs(layout.Arrivals.Span(), "late arrivals") {
			return
		}
		for e, err := range t.Entries(1) {
			var d Digest
			if err == nil {
				d, err = entryDigest(t, e)
			}
			if !emit(d, err) {
				return
			}
		}
		if head.History.Kept() && !emit(historyDigest(ctx, t, head.History)) || !pairs(layout.Conflicts.Span(), "conflicts") ||
			!emit(digest(layout.HeadKey, "contextCSN", head.Context.String(), layout.EncodeID(head.LastID)), nil) ||
			!pairs(kv.Prefix(layout.HorizonKey), "expiry of tombstones") || !pairs(kv.Prefix(layout.LedgerKey), "links") {
			return
		}
		settings, _, err := t.KV.Get(layout.SettingsKey)
		if !emit(digest(layout.SettingsKey, "settings", settings), err) || !pairs(layout.Removals.Span(), "marks of writes") ||
			!pairs(layout.MarksByVLSN.Span(), "marks of writes") || !pairs(layout.Marks.Span(), "marks of writes") || !pairs(layout.Moves.Span(), "past renames") {
			return
		}
		for pair, err := range kv.Walk(t.KV, layout.Tombstones.Span()) {
			var tombstone layout.Tombstone
			if err == nil {
				tombstone, err = layout.DecodeTombstone(pair.Value)
			}
			if !emit(digest(pair.Key, "tombstone of "+tombstone.DN, pair.Value), err) {
				return
			}
		}
	}
}

// entryDigest leaves out the DNs of the ancestors, so that one that differs is named alone.
func entryDigest(t tree.Tree, e tree.Entry) (Digest, error) {
	node, err := t.Node(e)
	if err != nil {
		return Digest{}, err
	}
	d := digest(layout.EntryKey(e.ID), node.DN, string(e.Encode()))
	for _, a := range e.Attributes {
		if a.Spilled == 0 {
			continue
		}
		for pair, err := range kv.Walk(t.KV, layout.ValuesOf(e.ID, a.Name)) {
			if err != nil {
				return Digest{}, err
			}
			d.Sum = digest("", "", string(d.Sum[:]), pair.Value).Sum
		}
	}
	return d, nil
}

// historyDigest goes by steps, since each node cuts its own blocks.
func historyDigest(ctx context.Context, t tree.Tree, state layout.History) (Digest, error) {
	d := digest(layout.Steps.Span().Start, "history", fmt.Sprint(state))
	add := func(key, value string) { d.Sum = digest("", "", string(d.Sum[:]), key, value).Sum }
	for _, space := range layout.HistorySpaces {
		for pair, err := range kv.Walk(t.KV, space.Span()) {
			var steps []layout.StoredStep
			if err = cmp.Or(err, ctx.Err()); space != layout.Steps {
				add(pair.Key, pair.Value)
			} else if err == nil {
				steps, err = layout.DecodeStepBlock(pair.Value)
			}
			if err != nil {
				return Digest{}, err
			}
			for _, step := range steps {
				add(layout.StepKey(step.At), step.Encoded)
			}
		}
	}
	return d, nil
}
