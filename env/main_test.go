package env_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	must       = grouptest.Must
	eventually = grouptest.Eventually
	device     = grouptest.Device
)

func smallLog(c *env.Config) { c.KeepLog = 64 << 10 }

// patient keeps a master that is cut off in office for as long as a test needs.
func patient(c *env.Config) {
	if c.Bootstrap != nil {
		c.ElectionTimeout = grouptest.Patience
	}
}

// start returns a group that holds its suffix entry.
func start(t *testing.T, size int, configure ...func(*env.Config)) *grouptest.Group {
	t.Parallel()
	g := grouptest.Start(t, size, configure...)
	g.Nodes[0].Write(grouptest.SuffixEntry())
	g.AwaitWell()
	return g
}

func one(change directory.Change) []directory.Change { return []directory.Change{change} }

// briefly is for calls that must fail by running out of time.
func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

func count(t *testing.T, n *grouptest.Node, filter string, options ...env.ReadOption) int {
	t.Helper()
	return len(grouptest.Collect(t, n.Search(grouptest.Context(t), directory.Query{Filter: filter}, options...)))
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if err == nil || (kind != nil && !errors.Is(err, kind)) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("%q does not say %q", err, word)
		}
	}
}

func awaitStop(t *testing.T, n *grouptest.Node) error {
	t.Helper()
	select {
	case <-n.Done():
	case <-grouptest.Context(t).Done():
		t.Fatalf("%s does not stop", n.Config.Name)
	}
	defer n.Stop()
	return n.Err()
}

// fill adds entries in transactions of a hundred.
func fill(n *grouptest.Node, entries int) {
	padding := directory.Attr("description", strings.Repeat("x", 300))
	for i := 0; i < entries; i += 100 {
		var changes []directory.Change
		for j := i; j < min(i+100, entries); j++ {
			changes = append(changes, device(fmt.Sprint("d", j), padding))
		}
		n.Write(changes...)
	}
}

// keepWriting calls write with rising numbers until the returned function is called,
// which returns how many succeeded. No write may fail.
func keepWriting(t *testing.T, write func(i int) error) (stop func() int) {
	done := make(chan struct{})
	var written int
	var writer sync.WaitGroup
	writer.Go(func() {
		for ; ; written++ {
			select {
			case <-done:
				return
			default:
			}
			if err := write(written); err != nil {
				t.Errorf("write %d: %v", written, err)
				return
			}
		}
	})
	stop = sync.OnceValue(func() int {
		close(done)
		writer.Wait()
		return written
	})
	t.Cleanup(func() { stop() })
	return stop
}

func serviceTransaction(changes ...directory.Change) service.Transaction {
	return service.Transaction{Changes: changes}
}

func momentOf(t *testing.T, token env.Token) service.Moment {
	parsed, err := host.ParseToken(string(token))
	must(t, err)
	return service.Moment{Token: parsed}
}
