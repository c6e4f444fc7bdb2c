package node_test

import (
	"cmp"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var must = grouptest.Must

const dir = "/data"

// member is a whole node on a file system of the test's choosing.
type member struct {
	*node.Node
	t        *testing.T
	service  *service.Service
	endpoint *transport.Endpoint
	stopped  bool
}

// group connects members within the process. The one named "a" founds it.
type group struct {
	t       *testing.T
	hub     transport.Hub
	keepLog int64
	// These have defaults.
	timeout, scanAfter time.Duration
	maxLevel           stream.Level
	noJoin             bool
}

func (g *group) open(name string, fs vfs.FS) (*member, error) {
	endpoint, err := g.hub.Listen(name)
	must(g.t, err)
	config := node.Config{
		Dir: dir, FS: fs, Name: name, Address: name, Endpoint: endpoint, Machine: service.Machine{}, Logger: hclog.NewNullLogger(),
		Timeout: cmp.Or(g.timeout, grouptest.Patience), ScanAfter: g.scanAfter, Offer: stream.Offer{Build: "test", MaxLevel: g.maxLevel},
		KeepLog: g.keepLog, Join: []string{"a"},
	}
	if name == "a" || g.noJoin {
		config.Join = nil
	}
	if name == "a" {
		config.Genesis = func() ([]byte, error) { return store.Genesis(store.Settings{Suffix: grouptest.Suffix}) }
	}
	opened, err := node.Open(grouptest.Context(g.t), config)
	if err != nil {
		endpoint.Close()
		return nil, err
	}
	m := &member{Node: opened, t: g.t, endpoint: endpoint, service: service.New(host.New(opened, endpoint.Pool), api.Forward, time.Now)}
	api.Register(endpoint.Server, m.service)
	g.t.Cleanup(m.stop)
	return m, nil
}

// inspect opens a member without letting it talk to anybody.
func (g *group) inspect(name string, fs vfs.FS) *member {
	g.t.Helper()
	m, err := g.open(name, fs)
	must(g.t, err)
	return m
}

func (g *group) start(name string, fs vfs.FS) *member {
	g.t.Helper()
	m := g.inspect(name, fs)
	m.Start()
	return m
}

// three returns three voters, of which the first is master, and their disks.
func (g *group) three() (members []*member, disks []*powercut.Disk) {
	for _, name := range []string{"a", "b", "c"} {
		disks = append(disks, powercut.New())
		members = append(members, g.start(name, disks[len(disks)-1]))
	}
	grouptest.Eventually(g.t, "three voters", func() bool { return len(members[2].Status().Members.Voters()) == 3 })
	must(g.t, members[0].write(node.AckAll, grouptest.SuffixEntry()))
	return members, disks
}

func (m *member) stop() {
	if !m.stopped {
		m.stopped = true
		m.Stop()
		m.service.Wait()
		must(m.t, m.Close())
	}
}

func (m *member) write(ack node.Ack, changes ...directory.Change) error {
	_, err := m.service.Apply(grouptest.Context(m.t), service.Transaction{Changes: changes}, service.Batch{Ack: ack})
	return err
}

func (m *member) fill(prefix string, count int) {
	m.t.Helper()
	for i := range count {
		must(m.t, m.write(node.AckMajority, grouptest.Device(fmt.Sprint(prefix, i))))
	}
}

func (m *member) tryCount(filter string, fresh bool) (entries int, _ error) {
	view, err := m.service.View(grouptest.Context(m.t), service.Consistency{Linearizable: fresh})
	if err != nil {
		return 0, err
	}
	defer view.Close()
	for _, err := range view.Search(m.t.Context(), directory.Query{Filter: filter}) {
		if entries++; err != nil {
			return 0, m.service.ReadError(err)
		}
	}
	problems, err := view.CheckIndexes(m.t.Context())
	if len(problems) > 0 {
		err = errors.New(problems[0])
	}
	return entries, m.service.ReadError(err)
}

func (m *member) count(filter string, fresh bool) int {
	m.t.Helper()
	entries, err := m.tryCount(filter, fresh)
	must(m.t, err)
	return entries
}

// founder returns the way from m to member "a".
func (m *member) founder() pb.ReplicationClient {
	conn, err := m.endpoint.Conn("a")
	must(m.t, err)
	return pb.NewReplicationClient(conn)
}
