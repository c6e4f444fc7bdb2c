package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// lossy is the way to the master, on which the first reply to a write is lost.
type lossy struct {
	master *Service
	// meanwhile runs before the writer learns of the loss.
	meanwhile func()
}

func (l *lossy) forward(ctx context.Context, _ host.Remote, batch Batch) ([]Outcome, error) {
	outcomes, err := l.master.WriteDirect(ctx, batch)
	if meanwhile := l.meanwhile; meanwhile != nil {
		l.meanwhile = nil
		meanwhile()
		return nil, host.ErrUnknownOutcome
	}
	return outcomes, err
}

// pair is two voters. The master stays in office when it is alone.
type pair struct {
	master, replica *Service
	way             lossy
	stopReplica     func()
}

func newPair(t *testing.T) *pair {
	p, hub := new(pair), new(transport.Hub)
	start := func(config node.Config) (*Service, func()) {
		endpoint, err := hub.Listen(config.Name)
		must(t, err)
		config.Dir, config.FS, config.Address, config.Endpoint = "/data", vfs.NewMem(), config.Name, endpoint
		config.Machine, config.Logger, config.Timeout, config.KeepLog = Machine{}, hclog.NewNullLogger(), time.Minute, 1<<30
		n, err := node.Open(t.Context(), config)
		must(t, err)
		s := New(host.New(n, endpoint.Pool), p.way.forward, time.Now)
		n.Start()
		stop := sync.OnceFunc(func() {
			n.Stop()
			s.Wait()
			must(t, n.Close())
		})
		t.Cleanup(stop)
		return s, stop
	}
	p.master, _ = start(node.Config{Name: "a", Genesis: func() ([]byte, error) { return store.Genesis(store.Settings{Suffix: "o=test"}) }})
	p.way.master = p.master
	p.replica, p.stopReplica = start(node.Config{Name: "b", Join: []string{"a"}})
	for len(p.master.node.Status().Members.Voters()) < 2 {
		must(t, p.master.node.WaitApplied(t.Context(), p.master.node.Applied()+1))
	}
	must(t, write(t.Context(), p.replica, directory.Add("o=test", directory.Attr("objectClass", "organization"))))
	return p
}

func write(ctx context.Context, s *Service, change directory.Change) error {
	_, err := s.Apply(ctx, Transaction{Changes: []directory.Change{change}}, Batch{})
	return err
}

func describe(text string) directory.Change {
	return directory.Modify("o=test", directory.AddValues("description", text))
}

// The real window takes too long to fill, so the first attempt here is refused, which leaves no receipt either.
func TestARetryThatOutlivesTheReceiptsWritesNothing(t *testing.T) {
	const window = 5
	for others, want := range map[int]error{2: nil, 2 * window: host.ErrUnknownOutcome} {
		p := newPair(t)
		p.master.Window = window
		p.way.meanwhile = func() {
			for i := range others {
				must(t, write(t.Context(), p.master, describe(fmt.Sprint(i))))
			}
		}
		err := write(t.Context(), p.replica, directory.Modify("o=test", directory.DeleteValues("description", "0")))
		// The value can be added again only if the retry has deleted it.
		if deleted := write(t.Context(), p.master, describe("0")) == nil; !errors.Is(err, want) || deleted != (want == nil) {
			t.Errorf("after %d other writes the retry gives %v, and has taken effect: %t", others, err, deleted)
		}
	}
}

func TestAMasterWithoutAMajorityEndsNoDoubtByARefusal(t *testing.T) {
	p := newPair(t)
	p.stopReplica()
	batch := Batch{Ack: node.AckLocal, Transactions: []Transaction{{Changes: []directory.Change{directory.Delete("cn=absent,o=test")}}}}
	if _, err := Single(p.master.WriteDirect(t.Context(), batch)); !errors.Is(err, directory.ErrNoSuchEntry) {
		t.Errorf("a first attempt gives %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := Single(p.master.WriteDirect(ctx, batch.After(host.ErrUnknownOutcome, 0))); !errors.Is(err, node.ErrNotMaster) {
		t.Errorf("a retry gives %v, although the first attempt may have reached a later master", err)
	}
}

func TestAWriterThatHasGivenUpWritesNothing(t *testing.T) {
	p := newPair(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := write(ctx, p.master, describe("late")); !errors.Is(err, context.Canceled) || errors.Is(err, host.ErrUnknownOutcome) {
		t.Errorf("got %v", err)
	}
	must(t, write(t.Context(), p.master, describe("late")))
}
