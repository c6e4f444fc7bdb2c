// Package receipts remembers where the latest requests stand in the log, by their IDs, so that
// one which is repeated is applied only once. Start at Table.
package receipts

import (
	"crypto/rand"
	"hash/maphash"
	"iter"
	"sync"

	"github.com/repnode/repnode/vlsn"
)

// Window is how many of the latest requests a node remembers.
const Window = 250_000

// ID makes a request safe to repeat. The zero ID is none.
type ID = [16]byte

// NewID returns a random ID.
func NewID() (id ID) {
	_, _ = rand.Read(id[:]) // never fails
	return id
}

// Receipt says where the request with an ID stands in the log.
type Receipt struct {
	ID   ID
	VLSN vlsn.VLSN
}

// Table holds the latest receipts. It is safe for concurrent use.
//
// It is a ring with a hash table of chains, in which nothing is ever deleted: a chain ends
// at the first receipt that the ring has overwritten. A map takes twice the memory, and
// slows a restart.
type Table struct {
	window uint64
	seed   maphash.Seed

	mu sync.RWMutex
	// count numbers the receipts from 1.
	count uint64
	// ring grows by pages, so that it is never copied.
	ring []*[pageSize]chained
	// newest holds the number at the head of each chain.
	newest []uint64
}

const pageSize = 4096

type chained struct {
	Receipt
	older uint64
}

// NewTable returns a table that holds so many receipts.
func NewTable(window uint64) *Table {
	return &Table{window: window, seed: maphash.MakeSeed(), newest: make([]uint64, window/2+1)}
}

func (t *Table) chain(id ID) *uint64 {
	return &t.newest[maphash.Bytes(t.seed, id[:])%uint64(len(t.newest))]
}

func (t *Table) at(n uint64) *chained {
	place := (n - 1) % t.window
	return &t.ring[place/pageSize][place%pageSize]
}

// first returns the number of the oldest receipt in the window.
func (t *Table) first() uint64 { return t.count - min(t.count, t.window) + 1 }

// Find returns the VLSN of the request with an ID.
func (t *Table) Find(id ID) (vlsn.VLSN, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for n := *t.chain(id); n >= t.first(); n = t.at(n).older {
		if receipt := t.at(n); receipt.ID == id {
			return receipt.VLSN, true
		}
	}
	return 0, false
}

// Oldest returns the VLSN of the oldest receipt, or 0 if there is none.
func (t *Table) Oldest() vlsn.VLSN {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.count == 0 {
		return 0
	}
	return t.at(t.first()).VLSN
}

// Add takes in receipts, in the order of the log.
func (t *Table) Add(fresh ...Receipt) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, receipt := range fresh {
		newest := t.chain(receipt.ID)
		if t.count < t.window && t.count%pageSize == 0 {
			t.ring = append(t.ring, new([pageSize]chained))
		}
		t.count++
		*t.at(t.count), *newest = chained{receipt, *newest}, t.count
	}
}

// All yields the receipts, oldest first. Add waits until it ends.
func (t *Table) All() iter.Seq[Receipt] {
	return func(yield func(Receipt) bool) {
		t.mu.RLock()
		defer t.mu.RUnlock()
		for n := t.first(); n <= t.count && yield(t.at(n).Receipt); {
			n++
		}
	}
}
