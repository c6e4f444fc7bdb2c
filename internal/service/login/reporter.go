package login

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

const (
	// pace is the least time between two records of one node, and retryAfter that after a failure.
	pace       = 20 * time.Millisecond
	retryAfter = 500 * time.Millisecond
	// maxReports bounds a record, and sendWithin the wait for it.
	maxReports = 1024
	sendWithin = 5 * time.Second
)

// reporter holds what this node has seen and its store does not show yet, and owns the goroutine that sends it.
// It holds at most one bounded Logins for each account that exists.
type reporter struct {
	service *service.Service
	work    chan struct{}
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	pending map[layout.UUID]*report
	// forgotten is the newest record whose reports have left pending. An older view may lack them.
	forgotten host.Token
}

type report struct {
	logins account.Logins
	// heard is closed once the logins as they are now have been sent, or could not be. It is nil while nobody waits.
	heard chan struct{}
}

func startReporter(s *service.Service) *reporter {
	ctx, cancel := context.WithCancel(context.Background())
	r := &reporter{service: s, work: make(chan struct{}, 1), cancel: cancel, pending: map[layout.UUID]*report{}}
	r.running.Go(func() { r.run(ctx) })
	return r
}

func (r *reporter) stop() {
	r.cancel()
	r.running.Wait()
}

// known returns an account with what is pending of it.
func (r *reporter) known(a *store.Account) account.Account {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.withPending(a)
}

func (r *reporter) withPending(a *store.Account) account.Account {
	known := a.Account
	if pending := r.pending[a.UUID]; pending != nil {
		known.Hear(pending.logins)
	}
	return known
}

// judge decides on an attempt and notes it in one step, so that guesses which are sent at once are
// still counted one by one. It does neither if the account's view lacks a record, and then returns that.
func (r *reporter) judge(a *store.Account, right bool, now account.Time, decide verdict) (_ account.Outcome, heard <-chan struct{}, lacks host.Token) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if a.At < r.forgotten.VLSN {
		return account.Outcome{}, nil, r.forgotten
	}
	known := r.withPending(a)
	outcome := decide(&known, right, now)
	if outcome.Report == nil {
		return outcome, nil, lacks
	}
	pending := cmp.Or(r.pending[a.UUID], new(report))
	pending.logins = pending.logins.Join(*outcome.Report)
	if r.pending[a.UUID] = pending; pending.heard == nil {
		pending.heard = make(chan struct{})
	}
	r.wake()
	return outcome, pending.heard, lacks
}

func (r *reporter) wake() {
	select {
	case r.work <- struct{}{}:
	default:
	}
}

func (r *reporter) run(ctx context.Context) {
	for {
		select {
		case <-r.work:
		case <-ctx.Done():
			return
		}
		rest := pace
		if r.send(ctx) != nil {
			rest = retryAfter
		}
		select {
		case <-time.After(rest):
		case <-ctx.Done():
			return
		}
	}
}

// send writes one record. Reports can be joined any number of times, so one in doubt is simply sent again.
func (r *reporter) send(ctx context.Context) error {
	sent, waiting := r.take()
	if len(sent) == 0 {
		return nil
	}
	var t service.Transaction
	for uuid, logins := range sent {
		t.Logins = append(t.Logins, &pb.LoginReport{Uuid: uuid[:], Logins: []byte(layout.EncodeLogins(logins))})
	}
	ctx, cancel := context.WithTimeout(ctx, sendWithin)
	defer cancel()
	token, err := r.service.Apply(ctx, t, service.Batch{})
	if err == nil {
		err = r.service.Node().WaitApplied(ctx, token.VLSN)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for uuid, logins := range sent {
		if pending := r.pending[uuid]; err == nil && pending.logins.Equal(logins) && pending.heard == nil {
			delete(r.pending, uuid)
			r.forgotten = token
		}
	}
	for _, heard := range waiting {
		close(heard)
	}
	if len(r.pending) > 0 {
		r.wake()
	}
	return err
}

func (r *reporter) take() (sent map[layout.UUID]account.Logins, waiting []chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	sent = map[layout.UUID]account.Logins{}
	for uuid, pending := range r.pending {
		if sent[uuid] = pending.logins; pending.heard != nil {
			waiting, pending.heard = append(waiting, pending.heard), nil
		}
		if len(sent) == maxReports {
			break
		}
	}
	return sent, waiting
}
