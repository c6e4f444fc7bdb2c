package ldap

import (
	"sync/atomic"

	"github.com/repnode/repnode/directory"
)

const maxControlBytes = 128 << 20

// controlBudget counts the bytes that all of a server's searches hold in order to sort and to dereference.
type controlBudget struct{ used atomic.Int64 }

// heldBytes is one search's part of that. It must be released.
type heldBytes struct {
	budget *controlBudget
	size   int64
}

func (h *heldBytes) add(n int) error {
	if h.size += int64(n); h.budget.used.Add(int64(n)) > maxControlBytes {
		return directory.ErrBusy.Errorf("the searches that sort or dereference hold more than the limit of %d MiB", maxControlBytes>>20)
	}
	return nil
}

func (h *heldBytes) release() {
	h.budget.used.Add(-h.size)
	h.size = 0
}
