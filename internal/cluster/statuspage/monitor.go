package statuspage

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

const (
	// sampleEvery is the pace while nobody looks, and reuseFor the fastest that viewers can make it.
	sampleEvery = 5 * time.Second
	reuseFor    = 800 * time.Millisecond
	remembered  = 5 * time.Minute
)

// sample is the group at one moment.
type sample struct {
	at      time.Time
	durable uint64
	// lag is how many durable records the slowest member that answers has yet to apply.
	lag uint64
}

// monitor asks the group for its status, and remembers the last minutes.
type monitor struct {
	ctx  context.Context
	host *host.Host

	mu      sync.Mutex
	status  *pb.GroupStatus
	history []sample
}

func (m *monitor) run() {
	for ticker := time.NewTicker(sampleEvery); ; {
		_, _, _ = m.look() // a member that has stopped has nothing to remember
		select {
		case <-ticker.C:
		case <-m.ctx.Done():
			return
		}
	}
}

// look returns a recent status, and the samples up to it. However many ask, the
// other members are asked at most about once a second.
func (m *monitor) look() (*pb.GroupStatus, []sample, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if n := len(m.history); n == 0 || time.Since(m.history[n-1].at) > reuseFor {
		status, err := m.host.Status(m.ctx)
		if err != nil {
			return nil, nil, err
		}
		now := sample{at: time.Now(), durable: host.Durable(status)}
		for _, member := range status.GetMembers() {
			if member.GetReachable() {
				now.lag = max(now.lag, now.durable-min(now.durable, member.GetAppliedVlsn()))
			}
		}
		m.history = slices.DeleteFunc(m.history, func(s sample) bool { return now.at.Sub(s.at) > remembered })
		m.status, m.history = status, append(m.history, now)
	}
	return m.status, slices.Clone(m.history), nil
}
