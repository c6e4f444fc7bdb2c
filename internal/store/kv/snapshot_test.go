package kv

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/seeded"
)

func commit(t rapid.TB, db *DB, write func(*Batch)) {
	batch := db.NewBatch()
	defer batch.Close()
	write(batch)
	if err := batch.Commit(); err != nil {
		t.Fatal(err)
	}
}

func snapshotOf(t rapid.TB, db *DB) *Snapshot {
	s, err := db.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// moment is a snapshot, and all that it must show.
type moment struct {
	*Snapshot
	want map[string]string
}

func (m moment) compare(t *rapid.T, key string) {
	want, present := m.want[key]
	if got, found, err := m.Get(key); err != nil || got != want || found != present {
		t.Fatalf("%q is %q, %v, %v; want %q, %v", key, got, found, err, want, present)
	}
	span := Span{key, Prefix(key[:len(key)-1]).End}
	var wanted, got []Pair
	for _, other := range slices.Sorted(maps.Keys(m.want)) {
		if span.Holds(other) {
			wanted = append(wanted, Pair{other, m.want[other]})
		}
	}
	limit := rapid.IntRange(1, 5).Draw(t, "limit")
	got, _, err := m.Scan(span, limit)
	if err != nil || len(got) == 0 != (len(wanted) == 0) || len(got) > len(wanted) || !slices.Equal(got, wanted[:len(got)]) {
		t.Fatalf("from %q on: %q, %v; want %q", key, got, err, wanted)
	}
	if len(got) < min(limit, len(wanted)) {
		t.Fatalf("from %q on: %d pairs of %d", key, len(got), len(wanted))
	}
}

func TestEverySnapshotKeepsItsOwnAnswers(t *testing.T) {
	key := rapid.Custom(func(t *rapid.T) string {
		return rapid.SampledFrom([]string{"e", groupName(1), groupName(2)}).Draw(t, "stem") + rapid.StringMatching("[a-d]").Draw(t, "end")
	})
	seeded.Check(t, func(t *rapid.T) {
		db, err := Open("db", Options{FS: vfs.NewMem(), CacheSize: 1 << 20})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = db.Close() }()
		present, moments := map[string]string{}, []moment{{snapshotOf(t, db), nil}}
		for step := range 200 {
			switch key, action := key.Draw(t, "key"), rapid.IntRange(0, 99).Draw(t, "action"); {
			case action < 70:
				rapid.SampledFrom(moments).Draw(t, "moment").compare(t, key)
				continue
			case action < 90:
				present[key] = strings.Repeat(strconv.Itoa(step), rapid.SampledFrom([]int{1, 0, 500, maxAnswer}).Draw(t, "size"))
				commit(t, db, func(b *Batch) { b.Set(key, present[key]) })
			case action < 97:
				delete(present, key)
				commit(t, db, func(b *Batch) { b.Delete(key) })
			case action < 99:
				span := Prefix(key[:len(key)-1])
				maps.DeleteFunc(present, func(key, _ string) bool { return span.Holds(key) })
				commit(t, db, func(b *Batch) { b.DeleteSpan(span) })
			default:
				if err := db.Flush(); err != nil {
					t.Fatal(err)
				}
			}
			moments = append(moments, moment{snapshotOf(t, db), maps.Clone(present)})
		}
	})
}

func TestNoAnswerIsStaleBesideAWriter(t *testing.T) {
	db := openEmpty(t)
	var readers sync.WaitGroup
	defer readers.Wait()
	const commits = 2000
	for range 3 {
		readers.Go(func() {
			for last := uint64(0); last < commits && !db.Closed(); {
				s, err := db.Snapshot()
				if err != nil {
					t.Error(err)
					return
				}
				value, _, err := s.Get("count")
				if last = s.commit; err != nil || last > 0 && value != strconv.FormatUint(last, 10) {
					t.Errorf("after commit %d the count is %q: %v", last, value, err)
					last = commits
				}
				s.Close()
			}
		})
	}
	for n := 1; n <= commits; n++ {
		commit(t, db, func(b *Batch) { b.Set("count", strconv.Itoa(n)) })
	}
}

func TestTheCacheKeepsTheNewestAnswersAndMixesUpNone(t *testing.T) {
	var c answerCache
	if err := c.open(0); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = free(c.memory) }()
	about := func(n int) (question, answer) {
		return c.question(asked(n%2), fmt.Sprint("key", n/2)), answer{strings.Repeat(fmt.Sprint(n, " "), n%97), n%3 > 0}
	}
	const answers = 20000 // They fill it twenty times.
	for n := range answers {
		q, a := about(n)
		c.remember(q, a, 1)
		if got, known := c.recall(q, 1); !known || got != a {
			t.Fatalf("answer %d is %v, %v at once", n, got, known)
		}
	}
	kept := 0
	for n := range answers {
		q, want := about(n)
		if got, known := c.recall(q, 1); known && got != want {
			t.Fatalf("answer %d is %v", n, got)
		} else if known {
			kept += len(want.text)
		}
	}
	if kept < minAnswerCache/3 || kept > minAnswerCache {
		t.Errorf("it holds %d bytes of answers in %d", kept, minAnswerCache)
	}
}

func TestIdleIteratorsAreFewAndLetGoOfOldFiles(t *testing.T) {
	db := openEmpty(t)
	commit(t, db, func(b *Batch) { b.Set("a", "1") })
	s := snapshotOf(t, db)
	for space := range 2 * maxIdle {
		if _, _, err := s.Get(string(rune(space))); err != nil {
			t.Fatal(err)
		}
	}
	if idle := len(s.idle.list); idle != maxIdle {
		t.Errorf("%d iterators are idle", idle)
	}
	if err := db.Flush(); err != nil {
		t.Fatal(err)
	}
	db.background.Wait()
	if idle := len(s.idle.list); idle != 0 {
		t.Errorf("%d iterators outlive a flush", idle)
	}
	if err := db.Close(); err != nil {
		t.Fatal(err)
	}
	if _, _, err := s.Get("a"); !errors.Is(err, ErrClosed) {
		t.Errorf("after the close a cached key gives %v", err)
	}
}
