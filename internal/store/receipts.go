package store

import (
	"hash/maphash"
	"sync"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// ReceiptWindow is how many of the latest transactions Planner.Receipt knows by their request ID.
const ReceiptWindow = 250_000

// receipts remembers the latest request IDs. Only the store's writer changes it.
//
// It is a ring with a hash table of chains, in which nothing is ever deleted: a chain ends
// at the first receipt that the ring has overwritten. A map takes twice the memory, and
// slows a restart.
type receipts struct {
	window uint64
	seed   maphash.Seed
	// batches holds the VLSNs of the stored keys, oldest first.
	batches []vlsn.VLSN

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
	layout.Receipt
	older uint64
}

func loadReceipts(db kv.Reader, window uint64) (*receipts, error) {
	r := &receipts{window: window, seed: maphash.MakeSeed(), newest: make([]uint64, window/2+1)}
	for pair, err := range kv.Walk(db, layout.Receipts.Span()) {
		if err != nil {
			return nil, err
		}
		batch, err := layout.DecodeReceipts(pair.Value)
		if err != nil {
			return nil, err
		}
		r.add(batch, 0)
	}
	return r, nil
}

func (r *receipts) chain(id [16]byte) *uint64 {
	return &r.newest[maphash.Bytes(r.seed, id[:])%uint64(len(r.newest))]
}

func (r *receipts) at(n uint64) *chained {
	place := (n - 1) % r.window
	return &r.ring[place/pageSize][place%pageSize]
}

// first returns the number of the oldest receipt in the window.
func (r *receipts) first() uint64 { return r.count - min(r.count, r.window) + 1 }

func (r *receipts) find(id [16]byte) (vlsn.VLSN, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for n := *r.chain(id); n >= r.first(); n = r.at(n).older {
		if receipt := r.at(n); receipt.ID == id {
			return receipt.VLSN, true
		}
	}
	return 0, false
}

// write stores fresh under one key, and deletes the keys that have left the
// window. It changes nothing in memory, and returns their number for add.
func (r *receipts) write(b *kv.Batch, fresh []layout.Receipt) (expired int) {
	if len(fresh) == 0 {
		return 0
	}
	b.Set(layout.ReceiptsKey(fresh[len(fresh)-1].VLSN), layout.EncodeReceipts(fresh))
	for expired < len(r.batches) && r.batches[expired] < r.at(r.first()).VLSN {
		b.Delete(layout.ReceiptsKey(r.batches[expired]))
		expired++
	}
	return expired
}

// add takes in what write has stored.
func (r *receipts) add(fresh []layout.Receipt, expired int) {
	if len(fresh) == 0 {
		return
	}
	r.batches = append(r.batches[expired:], fresh[len(fresh)-1].VLSN)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, receipt := range fresh {
		newest := r.chain(receipt.ID)
		if r.count < r.window && r.count%pageSize == 0 {
			r.ring = append(r.ring, new([pageSize]chained))
		}
		r.count++
		*r.at(r.count), *newest = chained{receipt, *newest}, r.count
	}
}
