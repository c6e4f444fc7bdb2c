package engine_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/engine"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/cluster/faultnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	must       = grouptest.Must
	eventually = grouptest.Eventually
)

// cluster is nodes of this process that talk over TCP.
type cluster struct {
	t      *testing.T
	nodes  []*member
	net    faultnet.Net
	onDisk bool
}

// member is one node. Node is nil while it is stopped.
type member struct {
	*engine.Node
	cluster *cluster
	config  engine.Config
	state   *counter
	disk    *stored
	frail   bool
}

// bothForms runs a test with a state in memory, and with one on disk.
func bothForms(t *testing.T, test func(t *testing.T, onDisk bool)) {
	t.Parallel()
	for name, onDisk := range map[string]bool{"memory": false, "disk": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, onDisk)
		})
	}
}

// start founds a cluster of n1, n2 and so on, from one list of peers, and waits until all vote.
func start(t *testing.T, size int, onDisk bool, configure ...func(*engine.Config)) *cluster {
	c, dir := &cluster{t: t, onDisk: onDisk}, t.TempDir()
	var peers []string
	for range size {
		peers = append(peers, loopback.FreeAddress(t))
	}
	slices.Sort(peers)
	for i, address := range peers {
		name := fmt.Sprint("n", i+1)
		m := &member{cluster: c, config: engine.Config{
			Dir: filepath.Join(dir, name), Name: name, Listen: address, Peers: peers, Secret: grouptest.Secret, Dial: c.net.Dialer(name),
			ElectionTimeout: time.Second, Logger: hclog.New(&hclog.LoggerOptions{Name: name, Output: t.Output(), TimeFormat: "05.000"}),
		}}
		for _, change := range configure {
			change(&m.config)
		}
		c.net.Register(name, address)
		c.nodes = append(c.nodes, m)
		t.Cleanup(m.stop)
	}
	errs := make([]error, size)
	var opening sync.WaitGroup
	for i, m := range c.nodes {
		opening.Go(func() { errs[i] = m.open() })
	}
	opening.Wait()
	must(t, errors.Join(errs...))
	c.awaitWell()
	return c
}

func smallLog(c *engine.Config) { c.KeepLog = 4 << 10 }

// open starts the node with a new state machine.
func (m *member) open() (err error) {
	config := m.config
	if m.state = (&counter{frail: m.frail}); m.cluster.onDisk {
		m.disk = &stored{counter: m.state}
		config.DiskMachine = m.disk
	} else {
		config.Machine = m.state
	}
	// A port that was just closed may not be free yet.
	for ctx := grouptest.Context(m.cluster.t); ; time.Sleep(10 * time.Millisecond) {
		if m.Node, err = engine.Open(ctx, config); !errors.Is(err, syscall.EADDRINUSE) || ctx.Err() != nil {
			return err
		}
	}
}

func (m *member) start() { must(m.cluster.t, m.open()) }

func (m *member) stop() {
	if running := m.Node; running != nil {
		m.Node = nil
		must(m.cluster.t, running.Close())
	}
}

// kill stops the node without a hand-over, as far as the others can tell.
func (m *member) kill() {
	m.cluster.net.Cut(m.config.Name)
	m.stop()
	m.cluster.net.Heal()
}

func (m *member) propose(command string, options ...engine.Option) engine.Result {
	m.cluster.t.Helper()
	result, err := m.Propose(m.cluster.context(), []byte(command), options...)
	must(m.cluster.t, err)
	return result
}

// fill proposes so many commands of 200 bytes.
func (m *member) fill(count int) {
	m.cluster.t.Helper()
	for i := range count {
		m.propose(fmt.Sprintf("%0200d", i))
	}
}

func (m *member) status() engine.Status {
	status, err := m.Status(m.cluster.context())
	must(m.cluster.t, err)
	return status
}

func (m *member) role() engine.Role {
	for role := range m.Roles(m.cluster.t.Context()) {
		return role
	}
	return engine.Role{}
}

// awaitTrim goes on proposing until a token has left the node's log.
func (m *member) awaitTrim(token engine.Token) {
	eventually(m.cluster.t, "a trim", func() bool {
		m.fill(10)
		for _, err := range m.Watch(m.cluster.context(), token) {
			return errors.Is(err, engine.ErrTrimmed)
		}
		return false
	})
}

func (c *cluster) context() context.Context { return grouptest.Context(c.t) }

func (c *cluster) running() []*member {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(m *member) bool { return m.Node == nil })
}

func (c *cluster) awaitWell() {
	c.t.Helper()
	eventually(c.t, "a cluster that is well", func() bool {
		status := c.nodes[0].status()
		return len(status.Problems) == 0 && len(status.Nodes) == len(c.nodes) && !slices.ContainsFunc(status.Nodes, func(n engine.NodeStatus) bool { return n.Role == "joining" })
	})
}

// master waits for a master with data, and returns it and then the other running nodes with data.
func (c *cluster) master() (master *member, others []*member) {
	c.t.Helper()
	eventually(c.t, "a master", func() bool {
		others = slices.DeleteFunc(c.running(), func(m *member) bool { return m.config.Witness })
		master = slices.MaxFunc(others, func(a, b *member) int {
			x, y := a.role(), b.role()
			return cmp.Or(cmp.Compare(x.Term, y.Term), cmp.Compare(fmt.Sprint(x.IsMaster), fmt.Sprint(y.IsMaster)))
		})
		return master.role().IsMaster
	})
	return master, slices.DeleteFunc(others, func(m *member) bool { return m == master })
}

// agreed returns the state that all running nodes with data have.
func (c *cluster) agreed() (first tally) {
	c.t.Helper()
	for i, m := range slices.DeleteFunc(c.running(), func(m *member) bool { return m.config.Witness }) {
		if must(c.t, m.Barrier(c.context())); i == 0 {
			first = m.state.read()
		} else if own := m.state.read(); own != first {
			c.t.Fatalf("%s has %+v, and the first node %+v", m.config.Name, own, first)
		}
	}
	return first
}

func (c *cluster) wantCount(count int) {
	c.t.Helper()
	if got := c.agreed().Count; got != count {
		c.t.Fatalf("%d commands are applied, not %d", got, count)
	}
}

// writers keeps so many writers proposing on a node. stop returns their results, and fails the test if any has failed.
func (m *member) writers(count int) (stop func() []string) {
	running, ctx := m.Node, m.cluster.context()
	stopping, cancel := context.WithCancel(ctx)
	var writing sync.WaitGroup
	results := make([][]string, count)
	for i := range count {
		writing.Go(func() {
			for stopping.Err() == nil {
				result, err := running.Propose(ctx, fmt.Append(nil, "writer ", i))
				if err != nil {
					m.cluster.t.Errorf("a write has failed: %v", err)
					return
				}
				results[i] = append(results[i], string(result.Value))
			}
		})
	}
	stop = sync.OnceValue(func() []string {
		cancel()
		writing.Wait()
		return slices.Concat(results...)
	})
	m.cluster.t.Cleanup(func() { stop() })
	return stop
}

// briefly returns a context for a call that cannot succeed.
func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want %v with %q", err, kind, words)
	}
}
