package kv

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func openEmpty(t *testing.T) *DB {
	db, err := Open("store", Options{FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return db
}

type counted struct {
	*Layer
	gets int
}

func (c *counted) Get(key string) (string, bool, error) {
	c.gets++
	return c.Layer.Get(key)
}

func TestABloomReaderHidesNoKeyAndSparesMostReads(t *testing.T) {
	const before, added = 5000, 3 * keysPerWord * leastWords
	key := func(i int) string { return fmt.Sprintf("n%x", uint32(i)*2654435761) }
	below := &counted{Layer: NewLayer(openEmpty(t))}
	below.Set("outside", "")
	for i := range before {
		below.Set(key(i), "")
	}
	bloomReader, spent := NewBloomReader(below, Prefix("n"), 0), 0
	has := func(key string) bool {
		_, found, err := bloomReader.Get(key)
		if err != nil {
			t.Fatal(err)
		}
		return found
	}
	for i := before; i < before+added; i++ {
		below.gets = 0
		if has(key(i)) {
			t.Fatalf("key %d is there before it is set", i)
		}
		spent += below.gets
		below.Set(key(i), "")
		if bloomReader.Note(key(i)); !has(key(i)) || !has(key(i%before)) || !has(key(i/2)) || !has("outside") {
			t.Fatalf("a key is hidden after %d", i)
		}
	}
	if spent > added/20 {
		t.Errorf("%d of %d absent keys were looked for", spent, added)
	}
}

func TestABloomReaderDoesNotGrowWithKeysThatComeAndGo(t *testing.T) {
	below := NewLayer(openEmpty(t))
	// No look-up comes near these, so the Bloom filter never reads them all.
	for i := range 3 * learningStep {
		below.Set(fmt.Sprint("nz", i), "")
	}
	bloomReader := NewBloomReader(below, Prefix("n"), 0)
	for i := range 10 * keysPerWord * leastWords {
		key := fmt.Sprint("n", i)
		if _, found, err := bloomReader.Get(key); found || err != nil {
			t.Fatal(key, found, err)
		}
		bloomReader.Note(key)
	}
	if len(bloomReader.words) != leastWords {
		t.Errorf("it takes %d words for a few keys", len(bloomReader.words))
	}
}

func TestAScanOfOneGroupFindsItInEveryFile(t *testing.T) {
	db := openEmpty(t)
	terms := []string{"", "a", "a\x00\xff", "ab", "b"}
	for file := range 3 {
		batch := db.NewBatch()
		for _, term := range terms {
			batch.Set(fmt.Sprint("i", term, EndOfGroup, file), "")
			batch.Set(fmt.Sprint("i", term, EndOfGroup, file, "gone"), "")
			batch.Delete(fmt.Sprint("i", term, EndOfGroup, file, "gone"))
		}
		err := batch.Commit()
		if batch.Close(); err != nil || db.Flush() != nil {
			t.Fatal(err, db.Fault())
		}
	}
	for _, term := range terms {
		span := Prefix("i" + term + EndOfGroup)
		for want := 3; want >= 0; want-- {
			pairs, _, err := db.Scan(span, 100)
			if err != nil || len(pairs) != want {
				t.Fatalf("%q holds %q, %v", span, pairs, err)
			} else if want > 0 {
				span = span.After(pairs[0].Key)
			}
		}
	}
}
