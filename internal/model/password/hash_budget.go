package password

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const memoryBudget = 128 << 20

// The budget belongs to the process, as the processors and the memory do. Each
// computation claims at least one processor's share of it, which bounds both.
var (
	budget     = semaphore.NewWeighted(memoryBudget)
	leastClaim = memoryBudget / int64(max(1, runtime.GOMAXPROCS(0)/2))
)

// withinBudget runs work when its turn has come. Callers are served in order.
func withinBudget(ctx context.Context, memory int64, work func() []byte) ([]byte, error) {
	claim := max(memory, leastClaim)
	if err := budget.Acquire(ctx, claim); err != nil {
		return nil, err
	}
	defer budget.Release(claim)
	return work(), nil
}

const (
	proofLifetime = 5 * time.Minute
	maxProofs     = 4096
)

// proof stands for a stored hash together with its password. Its key never leaves the process.
type proof [sha256.Size]byte

// proofCache remembers recent successes, so that a service account which binds for every
// request does not pay for a slow hash each time. A wrong password always pays.
type proofCache struct {
	key []byte

	mu    sync.Mutex
	since time.Time
	known map[proof]bool
}

var recent = proofCache{key: []byte(rand.Text()), known: map[proof]bool{}}

func (p *proofCache) proof(stored, cleartext string) proof {
	mac := hmac.New(sha256.New, p.key)
	mac.Write(binary.AppendUvarint(nil, uint64(len(stored))))
	mac.Write([]byte(stored + cleartext))
	return proof(mac.Sum(nil))
}

func (p *proofCache) has(candidate proof) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.since) > proofLifetime || len(p.known) > maxProofs {
		clear(p.known)
		p.since = time.Now()
	}
	return p.known[candidate]
}

func (p *proofCache) add(verified proof) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.known[verified] = true
}
