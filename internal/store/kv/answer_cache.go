package kv

import (
	"encoding/binary"
	"hash/maphash"
	"sync"
	"sync/atomic"
)

// answerCache remembers what snapshots have answered about single keys and short groups, for
// other snapshots too.
//
// It is never stale. Before a commit shows, it marks each key that it writes with its number. An
// answer serves a reader only if its key's mark is no later than either the reader's snapshot or the one
// that gave the answer, so that both hold the same. Keys share marks, which can only cost a hit.
type answerCache struct {
	seed  maphash.Seed
	marks *[markCount]atomic.Uint64
	// allMarked is the last commit that has deleted a span, or written very many keys.
	allMarked atomic.Uint64
	memory    []byte
	shards    [8]answerShard
}

const (
	markCount = 1 << 15
	// maxAnswer keeps a few large values from pushing out many small ones.
	maxAnswer = 4 << 10
	// minAnswerCache gives each shard room for the longest answers.
	minAnswerCache = 256 << 10
)

// asked is the kind of a question.
type asked byte

const (
	askValue asked = iota
	askGroup
)

type question struct {
	asked asked
	key   string
	hash  uint64
	mark  *atomic.Uint64
}

type answer struct {
	text  string
	found bool
}

func (c *answerCache) open(size int64) (err error) {
	c.seed, c.marks = maphash.MakeSeed(), new([markCount]atomic.Uint64)
	each := int(max(size, minAnswerCache)) / len(c.shards) &^ (bytesPerBucket - 1)
	if c.memory, err = allocate(each * len(c.shards)); err != nil {
		return err
	}
	for i := range c.shards {
		own, table := c.memory[i*each:][:each], each/bytesPerBucket*bucketSize
		c.shards[i].buckets, c.shards[i].ring = own[:table], own[table:]
	}
	return nil
}

// markOf returns the mark that a key shares with the rest of its group.
func (c *answerCache) markOf(key string) uint16 {
	if n := group(key); n > 0 {
		key = key[:n]
	}
	return uint16(maphash.String(c.seed, key) % markCount)
}

// markSet holds the marks of one commit. With more than there are, it stands for all.
type markSet struct {
	some []uint16
	all  bool
}

func (s *markSet) add(mark uint16) {
	if s.all = s.all || len(s.some) == markCount; !s.all {
		s.some = append(s.some, mark)
	}
}

func (c *answerCache) mark(set *markSet, commit uint64) {
	if set.all {
		c.allMarked.Store(commit)
		return
	}
	for _, mark := range set.some {
		c.marks[mark].Store(commit)
	}
}

func (c *answerCache) question(kind asked, key string) question {
	return question{kind, key, maphash.String(c.seed, key), &c.marks[c.markOf(key)]}
}

func (c *answerCache) shardOf(q question) *answerShard {
	return &c.shards[q.hash%uint64(len(c.shards))]
}

func (c *answerCache) lastChange(q question) uint64 { return max(q.mark.Load(), c.allMarked.Load()) }

// recall returns the answer that the snapshot after a commit would give, if that is known.
func (c *answerCache) recall(q question, commit uint64) (_ answer, known bool) {
	a, given, known := c.shardOf(q).find(q)
	// The mark is read last, or a later snapshot could answer in between.
	return a, known && c.lastChange(q) <= min(commit, given)
}

func (c *answerCache) remember(q question, a answer, commit uint64) {
	if len(q.key)+len(a.text) <= maxAnswer && c.lastChange(q) <= commit {
		c.shardOf(q).add(q, a, commit)
	}
}

// answerShard writes answers into a ring, over the oldest, and finds them through a hash table.
// Neither holds a pointer, so the collector need not know of them.
//
//	slot = 16 bits of the hash, then 48 of how much had been written before the item; 0 if unused
//	item = commit (8 bytes), sizes of key and text (2 each), asked, found, key, text
type answerShard struct {
	mu            sync.RWMutex
	buckets, ring []byte
	// written counts the bytes that have gone into the ring, and the ends that were too short for an item.
	written uint64
	_       [48]byte // Each lock gets a cache line of its own.
}

const (
	slotSize, bucketSize = 8, 64
	// bytesPerBucket leaves a slot for every 128 bytes.
	bytesPerBucket = 1024
	itemHead       = 14
	placeMask      = 1<<48 - 1
)

func (s *answerShard) bucket(q question) []byte {
	return s.buckets[int(q.hash>>8%uint64(len(s.buckets)/bucketSize))*bucketSize:][:bucketSize]
}

func tagOf(q question) uint64 { return q.hash&^placeMask | 1<<63 }

// age returns how much has been written since the item of a slot began.
func (s *answerShard) age(slot uint64) uint64 { return (s.written - slot) & placeMask }

func (s *answerShard) find(q question) (a answer, commit uint64, _ bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for slots, size := s.bucket(q), uint64(len(s.ring)); len(slots) > 0; slots = slots[slotSize:] {
		slot := binary.LittleEndian.Uint64(slots)
		if slot&^placeMask != tagOf(q) || s.age(slot) > size {
			continue
		}
		item := s.ring[(s.written-s.age(slot))%size:]
		key := itemHead + int(binary.LittleEndian.Uint16(item[8:]))
		if asked(item[12]) == q.asked && string(item[itemHead:key]) == q.key {
			return answer{string(item[key:][:binary.LittleEndian.Uint16(item[10:])]), item[13] == 1}, binary.LittleEndian.Uint64(item), true
		}
	}
	return a, 0, false
}

func (s *answerShard) add(q question, a answer, commit uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	size, length := uint64(len(s.ring)), uint64(itemHead+len(q.key)+len(a.text))
	if left := size - s.written%size; left < length {
		s.written += left
	}
	binary.LittleEndian.PutUint64(s.slotFor(q), tagOf(q)|s.written&placeMask)
	item := binary.LittleEndian.AppendUint64(s.ring[s.written%size:][:0], commit)
	item = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(item, uint16(len(q.key))), uint16(len(a.text)))
	if item = append(item, byte(q.asked), 0); a.found {
		item[13] = 1
	}
	copy(item[itemHead:length], q.key)
	copy(item[itemHead+len(q.key):length], a.text)
	s.written += length
}

// slotFor returns the slot of an earlier answer to the question, or else an unused one, or else the oldest.
func (s *answerShard) slotFor(q question) (oldest []byte) {
	var most uint64
	for slots := s.bucket(q); len(slots) > 0; slots = slots[slotSize:] {
		slot := binary.LittleEndian.Uint64(slots)
		if slot == 0 || slot&^placeMask == tagOf(q) {
			return slots
		}
		if s.age(slot) >= most {
			oldest, most = slots, s.age(slot)
		}
	}
	return oldest
}
