package reorder

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// counting is a key space with nothing below it, which counts its single reads.
type counting struct {
	*kv.Layer
	gets int
}

func (c *counting) Get(key string) (string, bool, error) {
	c.gets++
	return c.Layer.Get(key)
}

type nothing struct{}

func (nothing) Get(string) (string, bool, error)           { return "", false, nil }
func (nothing) Scan(kv.Span, int) ([]kv.Pair, bool, error) { return nil, false, nil }

// file fails once it has room bytes, and damages the one at flip.
type file struct {
	content    []byte
	room, flip int
}

func (f *file) Write(p []byte) (int, error) {
	if len(f.content)+len(p) > f.room {
		return 0, errors.New("no room")
	}
	f.content = append(f.content, p...)
	return len(p), nil
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, f.content[offset:])
	if at := f.flip - int(offset); at >= 0 && at < n {
		p[at]++
	}
	return n, nil
}

func TestEntriesComeInTheOrderAskedWhateverTheScratchFileDoes(t *testing.T) {
	const entries, large = 2*pileEntries + 100, 7
	space, ids := &counting{Layer: kv.NewLayer(nothing{})}, []layout.ID{}
	for id := layout.ID(1); id <= entries; id++ {
		e := layout.Entry{Name: fmt.Sprint(id), RDN: "x"}
		if id <= large {
			e.RDN = strings.Repeat("x", maxDealt)
		}
		if space.Set(layout.EntryKey(id), string(e.Encode())); id%10 != 9 {
			ids = append(ids, id)
		}
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	for name, scratch := range map[string]*file{"sound": {room: 1 << 30, flip: -1}, "full": {room: 3 * partBytes, flip: -1}, "damaged": {room: 1 << 30, flip: 99}} {
		var got []layout.ID
		space.gets = 0
		for e, err := range Entries(t.Context(), tree.Tree{KV: space}, ids, scratch) {
			if err != nil || e.Name != fmt.Sprint(e.ID) {
				t.Fatalf("%s: entry %d comes as %+v, %v", name, e.ID, e.Entry, err)
			}
			got = append(got, e.ID)
		}
		if !slices.Equal(got, ids) {
			t.Errorf("%s: %d of %d entries come, or in another order", name, len(got), len(ids))
		}
		if (space.gets == large) != (name == "sound") {
			t.Errorf("%s: %d entries were fetched one by one", name, space.gets)
		}
	}
}

func (nothing) Visit(kv.Span, kv.Visitor) error { return nil }
