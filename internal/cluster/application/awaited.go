package application

import (
	"sync"

	"github.com/repnode/repnode/internal/cluster/receipts"
)

// awaited hands results straight to the proposers that wait for them. The ledger may drop a large one before they could look.
type awaited struct {
	mu    sync.Mutex
	slots map[receipts.ID]*result
}

// expect has the result of a command put into a slot, unless another proposer waits for the same. It reports whether it will be.
func (a *awaited) expect(id receipts.ID, slot *result) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.slots == nil {
		a.slots = map[receipts.ID]*result{}
	} else if a.slots[id] != nil {
		return false
	}
	a.slots[id] = slot
	return true
}

// forget ends what expect has begun. The slot is then the caller's to read.
func (a *awaited) forget(id receipts.ID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.slots, id)
}

func (a *awaited) deliver(id receipts.ID, r result) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if slot := a.slots[id]; slot != nil {
		*slot = r
	}
}
