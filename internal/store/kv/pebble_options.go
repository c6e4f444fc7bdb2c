package kv

import (
	"cmp"
	"math/rand/v2"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

// A key that starts with Grouped belongs to the group that is named by its bytes up to
// and including the first EndOfGroup. A Scan within one group skips every file that
// holds none of it. Both are part of the stored format.
const (
	Grouped    = 'i'
	EndOfGroup = "\x00\x01"
)

// group returns the length of the name of key's group, or 0 if it is in none.
func group(key string) int {
	if len(key) > 0 && key[0] == Grouped {
		if at := strings.Index(key, EndOfGroup); at >= 0 {
			return at + len(EndOfGroup)
		}
	}
	return 0
}

// groupOfSpan returns the length of the name of the group, if a span is the rest of one, or else 0.
func groupOfSpan(s Span) int {
	if n := group(s.Start); n > 0 && len(s.End) == n && s.Start[:n-1] == s.End[:n-1] && s.End[n-1] == s.Start[n-1]+1 {
		return n
	}
	return 0
}

// comparer sorts keys by their bytes, and has pebble filter on groups.
func comparer() *pebble.Comparer {
	c := *pebble.DefaultComparer
	c.Name = "repnode.grouped.1"
	c.Split = func(key []byte) int { return cmp.Or(group(borrow(key)), len(key)) }
	c.ImmediateSuccessor = func(to, prefix []byte) []byte {
		if to = append(to, prefix...); group(borrow(prefix)) == 0 {
			return append(to, 0)
		}
		to[len(to)-1]++
		return to
	}
	return &c
}

func setOptions(opts *pebble.Options, o Options) {
	opts.DisableWAL = true
	opts.Comparer = comparer()
	opts.CacheSize = o.cacheSize() - o.answersSize()
	// Members write the same keys. With equal sizes they would all slow down to flush at once.
	opts.MemTableSize = cmp.Or(o.MemTableSize, (6<<10+rand.Uint64N(4<<10))<<10)
	opts.MemTableStopWritesThreshold, opts.MaxOpenFiles = 3, 2000
	// Scattered keys make each compaction of level 0 rewrite all of the level below it,
	// so those are few, and that level is small.
	opts.L0CompactionThreshold, opts.LBaseMaxBytes = 16, 16<<20
	// A stalled commit cannot be called off, and compactions that fail never end
	// the stall. This leaves ample time for their fault to stop the writer first.
	opts.L0StopWritesThreshold = 48
	opts.TargetFileSizes[0] = 4 << 20
	opts.FlushSplitBytes = 4 << 20
	for i := range opts.Levels {
		opts.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	// Most look-ups that reach the last level find their key there, and its filters would fill the cache.
	opts.Levels[len(opts.Levels)-1].FilterPolicy = pebble.NoFilterPolicy
}
