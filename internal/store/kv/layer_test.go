package kv

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/seeded"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestLayersReadAsAMap(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		db, err := Open("db", Options{FS: vfs.NewMem()})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = db.Close() }()
		key := func(n int) string { return fmt.Sprintf("%03d", n) }
		want := map[string]string{}
		edit := func(l *Layer, value string) *Layer {
			for range 4 {
				first, remove := rapid.IntRange(0, 60).Draw(t, "first"), rapid.Bool().Draw(t, "remove")
				for n := range rapid.IntRange(0, 40).Draw(t, "run") {
					if remove {
						l.Delete(key(first + n))
						delete(want, key(first+n))
					} else {
						l.Set(key(first+n), value)
						want[key(first+n)] = value
					}
				}
			}
			return l
		}
		batch := db.NewBatch()
		defer batch.Close()
		edit(NewLayer(db), "stored").MoveTo(batch)
		if err := batch.Commit(); err != nil {
			t.Fatal(err)
		}
		top := edit(NewLayer(edit(NewLayer(db), "middle")), "top")
		var keys []string
		for pair, err := range Walk(top, Prefix("0")) {
			if keys = append(keys, pair.Key); err != nil || want[pair.Key] != pair.Value {
				t.Fatalf("got %v, %v", pair, err)
			}
		}
		if !slices.Equal(keys, slices.Sorted(maps.Keys(want))) {
			t.Fatalf("got %v, want %v", keys, want)
		}
	})
}
