// Package reorder reads many entries in an order of the caller's choosing, for about the
// cost of reading them as they are stored.
//
// Fetched one by one, each entry beyond the cache costs a read of its whole block. So
// they are read once, in order of ID, and dealt into piles in a scratch file; each pile
// is then put in order in memory. That takes about 20 bytes for each entry, and one pile.
// A scratch file that fails makes it slower, never wrong. Start at Entries.
package reorder

import (
	"cmp"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"iter"
	"slices"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

const (
	pileEntries = 4096
	// maxDealt bounds a pile. A larger entry has its block to itself anyway.
	maxDealt = 4 << 10
	// partBytes is how much of a pile collects in memory before it is written.
	partBytes = 16 << 10
)

// Scratch is an empty file.
type Scratch interface {
	io.Writer
	io.ReaderAt
}

// Entries yields the entries with the given IDs, which must be distinct, in that order.
func Entries(ctx context.Context, t tree.Tree, ids []layout.ID, scratch Scratch) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		d := pileWriter{scratch: scratch, piles: make([]pile, len(ids)/pileEntries+1)}
		if err := d.deal(ctx, t.KV, ids); err != nil {
			yield(tree.Entry{}, err)
			return
		}
		var values [pileEntries]string
		for place, id := range ids {
			if place%pileEntries == 0 {
				d.pickUp(&d.piles[place/pileEntries], &values)
			}
			e, err := load(t, id, values[place%pileEntries])
			if !yield(e, err) || err != nil {
				return
			}
		}
	}
}

func load(t tree.Tree, id layout.ID, dealt string) (tree.Entry, error) {
	if dealt == "" {
		return t.Load(id)
	}
	return tree.Decode(id, dealt)
}

// pile holds entries, each as its place in the pile and its length, in two bytes each, and its value.
type pile struct {
	written []part
	rest    []byte
}

type part struct {
	offset    int64
	size, sum uint32
}

type pileWriter struct {
	scratch Scratch
	size    int64
	piles   []pile
}

func (d *pileWriter) deal(ctx context.Context, r kv.Reader, ids []layout.ID) error {
	places := make([]int, len(ids))
	for i := range places {
		places[i] = i
	}
	slices.SortFunc(places, func(a, b int) int { return cmp.Compare(ids[a], ids[b]) })
	for pair, err := range kv.Walk(r, layout.Entries.Span()) {
		var id layout.ID
		if err = cmp.Or(err, ctx.Err()); err == nil {
			id, err = layout.Owner(pair)
		}
		if err != nil || len(places) == 0 {
			return err
		}
		if place := places[0]; ids[place] == id {
			if places = places[1:]; len(pair.Value) <= maxDealt && !d.put(place, pair.Value) {
				break
			}
		}
	}
	return nil
}

// put reports whether the scratch file still works.
func (d *pileWriter) put(place int, value string) bool {
	p := &d.piles[place/pileEntries]
	p.rest = binary.BigEndian.AppendUint16(p.rest, uint16(place%pileEntries))
	p.rest = append(binary.BigEndian.AppendUint16(p.rest, uint16(len(value))), value...)
	if len(p.rest) < partBytes {
		return true
	}
	p.written = append(p.written, part{d.size, uint32(len(p.rest)), crc32.ChecksumIEEE(p.rest)})
	n, err := d.scratch.Write(p.rest)
	d.size, p.rest = d.size+int64(n), p.rest[:0]
	return err == nil
}

// pickUp puts a pile's entries in their places, and leaves empty those that it lacks.
func (d *pileWriter) pickUp(p *pile, values *[pileEntries]string) {
	clear(values[:])
	place := func(dealt string) {
		for dealt != "" {
			end := 4 + int(dealt[2])<<8 + int(dealt[3])
			values[int(dealt[0])<<8+int(dealt[1])], dealt = dealt[4:end], dealt[end:]
		}
	}
	place(string(p.rest))
	for _, part := range p.written {
		p.rest = slices.Grow(p.rest[:0], int(part.size))[:part.size]
		if _, err := d.scratch.ReadAt(p.rest, part.offset); err == nil && crc32.ChecksumIEEE(p.rest) == part.sum {
			place(string(p.rest))
		}
	}
	*p = pile{}
}
