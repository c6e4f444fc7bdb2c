package env

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/launch"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
)

// Config describes a node. Only Dir is always needed. The same Config opens the
// node again: once Dir holds a cluster, Bootstrap and Join change nothing.
type Config struct {
	// Dir is the data folder.
	Dir string
	// Name is the node's name in its cluster. By default it is the one that Dir has,
	// or for a new node the host's name.
	Name string

	// Bootstrap lets an empty folder found a new cluster.
	Bootstrap *Bootstrap
	// Join lists addresses of nodes through which an empty folder joins their cluster.
	Join []string
	// Peers lists the addresses of all voters, the same on each, and needs Bootstrap. Once all are up and empty they
	// create the cluster, so the first Open waits for the last. An empty node joins the cluster if it exists already.
	Peers []string
	// Secondary joins as a node that follows and serves reads, but never votes.
	Secondary bool
	// Witness joins as a node that votes, but has no directory: its reads and writes fail with ErrWitness.
	Witness bool
	// Priority is from 0 to 1000, and by default 1. Mastership moves by itself to the healthy voter with
	// the highest. One with 0 is master only until another can take over.
	Priority *int

	// Listen is the HOST:PORT for other nodes and for gRPC clients. Port 0 picks a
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
	// Network joins nodes within one process, in place of Listen. There, a
	// node's address is its Name.
	Network *Network

	// ElectionTimeout is how long a silent master is waited for; by default a second.
	// A master whose connections break is replaced at once.
	ElectionTimeout time.Duration
	// KeepLog is how many bytes of log to keep; by default 1 GiB. A replica that falls
	// further behind needs a whole copy, and a watcher gets ErrTrimmed. For a witness it
	// is the cap on what it keeps while a node with data is down; writes are refused from there on.
	KeepLog int64
	// MinFree is how many bytes to leave free on Dir's disk; by default 256 MiB, or a quarter of
	// a smaller disk. Near that the log is trimmed, and below it only deletes are taken.
	MinFree int64
	// Cache is how many bytes to keep of the store in memory; by default 160 MiB, and at least 1 MiB.
	// It is taken as it is used, and the process may grow by half as much again.
	Cache int64
	// MaxLevel keeps the cluster from rising above a level, so that its nodes can still go
	// back to the release of that level. By default it is the highest that this release knows.
	MaxLevel int
	// Version is the build that a status shows for this node; by default repnode's own version.
	Version string

	// LDAP configures the LDAP listeners, which are off by default.
	LDAP LDAP
	// Console configures the web console, which is off by default.
	Console Console
	// HTTP is the HOST:PORT of the status page, /metrics, /livez and /readyz. They
	// are off by default, need no credentials, and show no entries or secrets.
	HTTP string

	// Logger hears of elections, rollbacks, restores and trouble. By default nothing is logged.
	Logger hclog.Logger
	// LogSlow is how long a search may take before Logger hears of it; by default a second. Below zero it never does.
	LogSlow time.Duration
}

// Bootstrap describes a cluster to found.
type Bootstrap struct {
	// Suffix is the DN at the top of the directory. Its entry is yours to add.
	Suffix string
	// SID is the cluster's server ID. Linked clusters that write each need their own, above 0.
	SID directory.SID
	// AdminPassword is the password of cn=admin,<suffix>, or its hash. Without one, that name cannot bind.
	AdminPassword string
	// Init makes Open do what `repnode init` does, unless that has been done.
	Init bool
}

// LDAP configures a node's LDAP server.
type LDAP struct {
	// Listen is the HOST:PORT for plain LDAP with StartTLS, and ListenTLS the one for ldaps.
	Listen, ListenTLS string
	// Socket is the path of a Unix socket for ldapi. Every user who can reach its folder may connect.
	Socket string
	// CertFile and KeyFile hold the PEM certificate. They are read again when they change.
	CertFile, KeyFile string
	// ClientCAFile holds the PEM certificates of the authorities whose client certificates may bind by SASL EXTERNAL.
	ClientCAFile string
	// AllowCleartext accepts passwords without TLS from other machines too.
	AllowCleartext bool
	// LogLogins says which logins Config.Logger hears of.
	LogLogins LoginLog
}

// LoginLog says which logins are logged.
type LoginLog uint8

// The choices. The first is the default.
const (
	LogFailedLogins = LoginLog(guard.LogFailures)
	LogAllLogins    = LoginLog(guard.LogAll)
	LogNoLogins     = LoginLog(guard.LogNone)
)

// Network connects the nodes in one process, without sockets and without encoding
// the records. The zero value is ready to use.
type Network struct{ hub transport.Hub }

// launch returns the settings that any kind of node has.
func (c Config) launch(ctx context.Context) launch.Config {
	l := launch.Config{
		Dir: c.Dir, Name: c.Name, Genesis: c.Bootstrap.genesis(ctx), Join: c.Join, Peers: c.Peers, Secondary: c.Secondary, Witness: c.Witness, Priority: c.Priority,
		Listen: c.Listen, Advertise: c.Advertise, Secret: c.Secret, TLS: c.TLS, Dial: c.Dial,
		ElectionTimeout: c.ElectionTimeout, KeepLog: c.KeepLog, MinFree: c.MinFree, MaxLevel: c.MaxLevel, Version: c.Version, Logger: c.Logger,
	}
	if c.Network != nil {
		l.Hub = &c.Network.hub
	}
	return l
}

// check refuses what is wrong with the directory's own settings.
func (c Config) check() error {
	switch l := c.LDAP; {
	case len(c.Peers) > 0 && c.Bootstrap == nil && !c.Witness:
		return errors.New("peers need a Bootstrap that describes the cluster to found")
	case c.Witness && l.Listen+l.ListenTLS+l.Socket+c.Console.Listen != "":
		return errors.New("a witness has no data, so it serves neither LDAP nor the console")
	case c.Cache != 0 && c.Cache < store.MinCacheSize:
		return errors.New("the cache must be at least 1 MiB")
	case l.LogLogins > LogNoLogins:
		return fmt.Errorf("unknown choice %d of logins to log", l.LogLogins)
	}
	return c.Console.check()
}

// genesis returns the way to the first transaction of the cluster to found, or nil.
func (b *Bootstrap) genesis(ctx context.Context) func() ([]byte, error) {
	if b == nil {
		return nil
	}
	return func() (_ []byte, err error) {
		settings := store.Settings{Suffix: b.Suffix, SID: uint16(b.SID), HashCleartext: true}
		if b.AdminPassword != "" {
			if settings.AdminPassword, err = password.Stored(ctx, b.AdminPassword); err != nil {
				return nil, err
			}
		}
		return store.Genesis(settings)
	}
}
