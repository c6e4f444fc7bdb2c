package env

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
)

// Config describes a member. Only Dir is always needed. The same Config opens the
// member again: once Dir holds a group, Bootstrap and Join change nothing.
type Config struct {
	// Dir is the data folder.
	Dir string
	// Name is the member's name in its group. By default it is the one that Dir has,
	// or for a new member the host's name.
	Name string

	// Bootstrap lets an empty folder found a new group.
	Bootstrap *Bootstrap
	// Join lists addresses of members through which an empty folder joins their group.
	Join []string
	// Peers lists the addresses of all voters, so that one Config can start each. With
	// Bootstrap, they found a group once all are up and empty; otherwise they join.
	Peers []string
	// Secondary joins as a member that follows and serves reads, but never votes.
	Secondary bool

	// Listen is the HOST:PORT for other members and for gRPC clients. Port 0 picks a
	// free one. Without Listen or Network, the member is alone and opens no socket.
	Listen string
	// Advertise is where others reach this member, if not at Listen.
	Advertise string
	// Secret is the text of the group's secret file: a line of at least 32 characters.
	// Further lines are trusted too, for rotation. Listen needs either it or TLS.
	Secret string
	// TLS is mutual TLS under a CA of your own, for both ends of a connection.
	TLS *tls.Config
	// Dial replaces TCP for connections to other members.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// Network joins members within one process, in place of Listen. There, a
	// member's address is its Name.
	Network *Network

	// ElectionTimeout is how long a silent master is waited for; by default a second.
	// A master whose connections break is replaced at once.
	ElectionTimeout time.Duration
	// KeepLog is how many bytes of log to keep; by default 1 GiB. A replica that falls
	// further behind needs a whole copy, and a watcher gets ErrTrimmed.
	KeepLog int64
	// MinFree is how many bytes to leave free on Dir's disk; by default 256 MiB, or a quarter of
	// a smaller disk. Near that the log is trimmed, and below it only deletes are taken.
	MinFree int64
	// Cache is how many bytes to keep of the store in memory; by default 160 MiB, and at least 1 MiB.
	// It is taken as it is used, and the process may grow by half as much again.
	Cache int64
	// MaxLevel keeps the group from rising above a level, so that its members can still go
	// back to the release of that level. By default it is the highest that this release knows.
	MaxLevel int
	// Version is the build that a status shows for this member; by default repnode's own version.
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

// Bootstrap describes a group to found.
type Bootstrap struct {
	// Suffix is the DN at the top of the directory. Its entry is yours to add.
	Suffix string
	// SID is the group's server ID. Linked groups that write each need their own, above 0.
	SID directory.SID
	// AdminPassword is the password of cn=admin,<suffix>, or its hash. Without one, that name cannot bind.
	AdminPassword string
	// Init makes Open do what `repnode init` does, unless that has been done.
	Init bool
}

// LDAP configures a member's LDAP server.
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

// Network connects the members in one process, without sockets and without encoding
// the records. The zero value is ready to use.
type Network struct{ hub transport.Hub }

const (
	defaultKeepLog         = 1 << 30
	minimumElectionTimeout = 10 * time.Millisecond
)

// complete checks a Config and fills in its defaults.
func (c Config) complete() (Config, error) {
	c.ElectionTimeout, c.KeepLog = cmp.Or(c.ElectionTimeout, time.Second), cmp.Or(c.KeepLog, defaultKeepLog)
	c.Version = strings.ToValidUTF8(cmp.Or(c.Version, moduleVersion()), "?")
	if c.Logger == nil {
		c.Logger = hclog.NewNullLogger()
	}
	switch {
	case c.Dir == "":
		return c, errors.New("a member needs a data folder")
	case c.Bootstrap != nil && len(c.Join) > 0:
		return c, errors.New("a member either founds a group or joins one, not both")
	case len(c.Peers) > 0 && c.Bootstrap == nil:
		return c, errors.New("peers need a Bootstrap that describes the group to found")
	case c.Bootstrap != nil && c.Secondary:
		return c, errors.New("the founder of a group cannot be a secondary")
	case c.Network != nil && (c.Listen != "" || c.Name == ""):
		return c, errors.New("a member on an in-process Network needs a Name, and no Listen")
	case c.Network == nil && c.Listen == "" && len(c.Join) > 0:
		return c, errors.New("joining a group needs Listen, or an in-process Network")
	case c.Listen != "" && (c.Secret == "") == (c.TLS == nil):
		return c, errors.New("listening needs either a Secret or TLS")
	case c.TLS != nil && c.TLS.ClientAuth != tls.RequireAndVerifyClientCert:
		return c, errors.New("TLS must require and verify client certificates, or anybody could read, write and join")
	case c.ElectionTimeout < minimumElectionTimeout:
		return c, fmt.Errorf("the election timeout must be at least %v", minimumElectionTimeout)
	case c.KeepLog < 0:
		return c, errors.New("the amount of log to keep cannot be negative")
	case c.MinFree < 0:
		return c, errors.New("the disk space to leave cannot be negative")
	case c.Cache != 0 && c.Cache < store.MinCacheSize:
		return c, errors.New("the cache must be at least 1 MiB")
	case c.LDAP.LogLogins > LogNoLogins:
		return c, fmt.Errorf("unknown choice %d of logins to log", c.LDAP.LogLogins)
	case c.MaxLevel < 0 || c.MaxLevel > int(membership.HighestLevel):
		return c, fmt.Errorf("the highest level must be from 1 to %d", membership.HighestLevel)
	}
	return c, c.Console.check()
}

// moduleVersion returns the version of repnode that this program was built with.
func moduleVersion() string {
	if info, known := debug.ReadBuildInfo(); known {
		for _, module := range append(info.Deps, &info.Main) {
			if module.Path == "github.com/repnode/repnode" && module.Version != "" {
				return module.Version
			}
		}
	}
	return "(devel)"
}

// genesis returns the way to the first transaction of the group to found, or nil.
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

// endpoint opens the member's place on its network, and returns its address there.
func (c Config) endpoint() (_ *transport.Endpoint, address string, err error) {
	if c.Listen == "" {
		address = cmp.Or(c.Name, "alone")
		endpoint, err := cmp.Or(c.Network, new(Network)).hub.Listen(address)
		return endpoint, address, err
	}
	listener, err := transport.Bind(c.Listen)
	if err != nil {
		return nil, "", err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, listener.Close())
		}
	}()
	host, _, _ := net.SplitHostPort(c.Listen)
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	address = cmp.Or(c.Advertise, net.JoinHostPort(host, port))
	if host, _, err = net.SplitHostPort(address); err != nil {
		return nil, "", fmt.Errorf("the address to advertise: %w", err)
	} else if host == "" || net.ParseIP(host).IsUnspecified() {
		return nil, "", fmt.Errorf("other members cannot reach %s; say where they can with --advertise", address)
	}
	config := c.TLS
	if config == nil {
		secrets, err := secret.Parse(c.Secret)
		if err == nil {
			config, err = secrets.TLS(host, "localhost")
		}
		if err != nil {
			return nil, "", fmt.Errorf("the secret: %w", err)
		}
	}
	return transport.Listen(listener, config, c.Dial), address, nil
}
