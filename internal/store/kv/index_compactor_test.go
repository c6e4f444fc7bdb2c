package kv

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"testing"
)

func groupName(n int) string { return fmt.Sprintf("%c%06d%s", Grouped, n, EndOfGroup) }

// layered returns a database whose groups each have one key in each of three overlapping files.
func layered(t *testing.T, groups int) *DB {
	t.Helper()
	db := openEmpty(t)
	for _, suffix := range []string{"a", "b", "c"} {
		addLayer(t, db, groups, suffix)
	}
	return db
}

func addLayer(t *testing.T, db *DB, groups int, suffix string) {
	t.Helper()
	batch := db.NewBatch()
	defer batch.Close()
	for n := range groups {
		key := groupName(n) + suffix
		incompressible := sha256.Sum256([]byte(key))
		batch.Set(key, string(incompressible[:]))
	}
	if err := errors.Join(batch.Commit(), db.Flush()); err != nil {
		t.Fatal(err)
	}
}

// seek makes so many seeks, each of which must find so many keys.
func seek(t *testing.T, db *DB, seeks, keys int) {
	t.Helper()
	for n := range seeks {
		if pairs, _, err := db.Scan(Prefix(groupName(n%100)), 8); err != nil || len(pairs) != keys {
			t.Fatalf("seek %d finds %d keys and not %d: %v", n, len(pairs), keys, err)
		}
		db.background.Wait()
	}
}

func wantDepth(t *testing.T, db *DB, want int) {
	t.Helper()
	if depth, size, err := db.groupedFiles(); err != nil || depth != want {
		t.Fatalf("%d bytes are %d files deep and not %d: %v", size, depth, want, err)
	}
}

func TestSeeksCompactTheGroupsOnceTheyHavePaidForIt(t *testing.T) {
	db := layered(t, 12000) // About 1.5 MiB, which the second check pays for.
	seek(t, db, seeksPerCheck, 3)
	wantDepth(t, db, 3)
	seek(t, db, seeksPerCheck, 3)
	wantDepth(t, db, 1)
	seek(t, db, 100, 3)
}

func TestAFlushRestartsTheCountOfSeeks(t *testing.T) {
	db := layered(t, 100)
	seek(t, db, seeksPerCheck-1, 3)
	addLayer(t, db, 100, "d")
	seek(t, db, seeksPerCheck-1, 4)
	wantDepth(t, db, 4)
	seek(t, db, 1, 4)
	wantDepth(t, db, 1)
	addLayer(t, db, 100, "e")
	seek(t, db, seeksPerCheck, 5)
	wantDepth(t, db, 1)
}

func TestClosingWhileCompactingIsNoFault(t *testing.T) {
	for range 20 {
		db := layered(t, 1000)
		db.indexCompactor.seeks.Store(seeksPerCheck - 1)
		_, _, err := db.Scan(Prefix(groupName(0)), 8)
		if err := errors.Join(err, db.Close(), db.Fault()); err != nil {
			t.Fatal(err)
		}
		if db.indexCompactor.busy.Load() {
			t.Fatal("the compactor has outlived Close")
		}
	}
}
