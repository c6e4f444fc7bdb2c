package engine

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/launch"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/stream"
)

// Config describes a node. The same Config opens it again: once Dir holds a cluster, Bootstrap changes
// nothing, and Join and Peers only say where else to look for the other nodes.
type Config struct {
	// Dir is the data folder.
	Dir string
	// Name is the node's name in its cluster. By default it is the one that Dir has, or for a new node the host's name.
	Name string
	// Machine or DiskMachine is the state to replicate. A witness needs neither, and leaves them alone.
	Machine     StateMachine
	DiskMachine DiskStateMachine
	// Application names your program, for good; by default "application". Nodes and folders of another are refused.
	Application string
	// Level is the highest version of your commands and snapshots that this program understands; by default 1.
	// The cluster's level rises once every node offers more, and a node that offers less cannot come back. See WithLevel.
	Level int
	// Version is the build that a status shows for this node; by default repnode's own version.
	Version string

	// Peers lists the addresses of all voters, the same on each. They found a cluster once all are up
	// and empty, and otherwise join it, as a node does that has lost its folder.
	Peers []string
	// Bootstrap, in place of Peers, lets an empty folder found a cluster of one.
	Bootstrap bool
	// Join, in place of Peers, lists addresses of nodes through which an empty folder joins their cluster.
	Join []string
	// Secondary joins as a node that applies commands, but never votes.
	Secondary bool
	// Witness joins as a node that votes, but has no state: what needs one fails with ErrWitness.
	Witness bool
	// Priority is from 0 to 1000, and by default 1. Mastership moves by itself to the healthy voter with
	// the highest. One with 0 is master only until another can take over.
	Priority *int

	// Listen is the HOST:PORT for other nodes and for the command repnode. Port 0 picks a
	// free one. Without Listen or Network, the node is alone and opens no socket.
	Listen string
	// Advertise is where others reach this node, if not at Listen.
	Advertise string
	// Secret is the text of the cluster's secret file: a line of at least 32 characters.
	// Further lines are trusted too, for rotation. Listen needs either it or TLS.
	Secret string
	// TLS is mutual TLS under a CA of your own, for both ends of a connection.
	TLS *tls.Config
	// Dial replaces TCP for connections to other nodes.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// Network joins nodes within one process, in place of Listen. There, a node's address is its Name.
	Network *Network
	// HTTP is the HOST:PORT of the status page, /metrics, /livez and /readyz. They are off by default, and need no credentials.
	HTTP string

	// ElectionTimeout is how long a silent master is waited for; by default a second.
	// A master whose connections break is replaced at once.
	ElectionTimeout time.Duration
	// KeepLog is how many bytes of log to keep; by default 1 GiB. A node that falls further behind
	// gets a snapshot, and a watcher ErrTrimmed. For a witness it is the cap on what it keeps
	// while a node with data is down; commands are refused from there on.
	KeepLog int64
	// MinFree is how many bytes to leave free on Dir's disk; by default 256 MiB, or a quarter of a smaller disk.
	MinFree int64

	// OnRollback is handed each Rollback, at least once, on a goroutine of its own. After an error it is handed
	// the same again later. Until it returns nil, or without it, the commands stay in the folder "lost" in Dir.
	// ctx ends when the node stops.
	OnRollback func(ctx context.Context, node *Node, rollback Rollback) error
	// Logger hears of elections, rollbacks, restores and trouble. By default nothing is logged.
	// Its type is from github.com/hashicorp/go-hclog, whose Default logs to standard error.
	Logger hclog.Logger
}

// Network connects the nodes in one process, without sockets, as for tests. The zero value is ready to use.
type Network struct{ hub transport.Hub }

// launch returns the settings that any kind of node has.
func (c Config) launch() launch.Config {
	l := launch.Config{
		Dir: c.Dir, Name: c.Name, Join: c.Join, Peers: c.Peers, Secondary: c.Secondary, Witness: c.Witness, Priority: c.Priority,
		Listen: c.Listen, Advertise: c.Advertise, Secret: c.Secret, TLS: c.TLS, Dial: c.Dial,
		ElectionTimeout: c.ElectionTimeout, KeepLog: c.KeepLog, MinFree: c.MinFree, Version: c.Version, Logger: c.Logger,
		Application: stream.Application{Name: cmp.Or(c.Application, "application"), Level: stream.Level(max(c.Level, 1))},
	}
	if c.Bootstrap || len(c.Peers) > 0 {
		l.Genesis = application.Genesis
	}
	// These words are logged, and compared.
	if !c.Witness && c.Machine != nil {
		l.Application.State = "in memory"
	} else if !c.Witness {
		l.Application.State = "on disk"
	}
	if c.Network != nil {
		l.Hub = &c.Network.hub
	}
	if l.Logger == nil {
		l.Logger = hclog.NewNullLogger()
	}
	return l
}

// machine returns the state machine as a node runs it.
func (c Config) machine() (*application.Machine, error) {
	var apply func(Command) ([]byte, error)
	switch {
	case c.Level < 0 || c.Level > math.MaxInt32:
		return nil, fmt.Errorf("the level must be from 1 to %d", math.MaxInt32)
	case c.Application != "" && membership.CheckName(c.Application) != nil:
		return nil, fmt.Errorf("the application's name %.200q must be at most 128 bytes of printable text", c.Application)
	case c.Witness:
		return new(application.Machine), nil
	case (c.Machine == nil) == (c.DiskMachine == nil):
		return nil, errors.New("a node needs either a Machine or a DiskMachine")
	case c.Machine != nil:
		apply = c.Machine.Apply
	default:
		apply = c.DiskMachine.Apply
	}
	return &application.Machine{
		Apply: func(command application.Command) ([]byte, error) { return apply(commandOf(command)) }, Memory: c.Machine, Disk: c.DiskMachine,
	}, nil
}
