// Package launch turns the settings that every kind of node has into an open one. Start at Config.Open.
package launch

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/stream"
)

// Config has what env.Config and engine.Config share, and they describe it.
type Config struct {
	Dir, Name string
	// Genesis, unless it is nil, lets an empty folder found a group: at once, or as the first of Peers.
	Genesis            func() ([]byte, error)
	Join, Peers        []string
	Secondary, Witness bool
	Priority           *int

	Listen, Advertise, Secret string
	TLS                       *tls.Config
	Dial                      transport.Dialer
	Hub                       *transport.Hub

	ElectionTimeout  time.Duration
	KeepLog, MinFree int64
	MaxLevel         int
	Version          string
	Application      stream.Application
	Logger           hclog.Logger
}

const (
	defaultKeepLog         = 1 << 30
	minimumElectionTimeout = 10 * time.Millisecond
)

// Check refuses settings that contradict each other, or are out of range.
func (c Config) Check() error {
	founds := c.Genesis != nil
	switch {
	case c.Dir == "":
		return errors.New("a node needs a data folder")
	case (founds || len(c.Peers) > 0) && len(c.Join) > 0:
		return errors.New("a node either founds a cluster or joins one, not both")
	case founds && c.Secondary:
		return errors.New("the founder of a cluster cannot be a secondary")
	case c.Witness && (c.Secondary || founds && len(c.Peers) == 0):
		return errors.New("a witness can neither be a secondary nor found a cluster")
	case c.Witness && c.MaxLevel == 1:
		return errors.New("a witness needs level 2")
	case c.Priority != nil && (*c.Priority < 0 || *c.Priority > membership.MaxPriority):
		return fmt.Errorf("the priority must be from 0 to %d", membership.MaxPriority)
	case c.Priority != nil && *c.Priority > membership.DefaultPriority && (c.Witness || c.Secondary):
		return errors.New("only a voter with data can have a priority")
	case c.Hub != nil && (c.Listen != "" || c.Name == ""):
		return errors.New("a node on an in-process Network needs a Name, and no Listen")
	case c.Hub == nil && c.Listen == "" && len(c.Join)+len(c.Peers) > 0 && !slices.Equal(c.Peers, []string{c.aloneAddress()}):
		return errors.New("joining a cluster needs Listen, or an in-process Network")
	case c.Listen != "" && (c.Secret == "") == (c.TLS == nil):
		return errors.New("listening needs either a Secret or TLS")
	case c.TLS != nil && c.TLS.ClientAuth != tls.RequireAndVerifyClientCert:
		return errors.New("TLS must require and verify client certificates, or anybody could read, write and join")
	case c.ElectionTimeout != 0 && c.ElectionTimeout < minimumElectionTimeout:
		return fmt.Errorf("the election timeout must be at least %v", minimumElectionTimeout)
	case c.KeepLog < 0:
		return errors.New("the amount of log to keep cannot be negative")
	case c.MinFree < 0:
		return errors.New("the disk space to leave cannot be negative")
	case c.MaxLevel < 0 || c.MaxLevel > int(membership.HighestLevel):
		return fmt.Errorf("the highest level must be from 1 to %d", membership.HighestLevel)
	}
	return nil
}

// Opened is a node that has yet to be started. Its endpoint still takes services.
type Opened struct {
	Node     *node.Node
	Endpoint *transport.Endpoint
	// Address is where others reach it.
	Address string
}

// Open opens a node with settings that have passed Check. A new one founds or joins its group
// first, for which it waits until ctx ends, and tells onWait why.
func (c Config) Open(ctx context.Context, machine node.Machine, onWait func(reason string)) (o Opened, err error) {
	if len(c.Peers) > 0 {
		if c, err = c.amongPeers(ctx, onWait); err != nil {
			return o, err
		}
	}
	if o.Endpoint, o.Address, err = c.endpoint(); err != nil {
		return o, err
	}
	offer := stream.Offer{Build: strings.ToValidUTF8(cmp.Or(c.Version, moduleVersion()), "?"), MaxLevel: stream.Level(c.MaxLevel), Application: c.Application}
	if c.Priority != nil {
		offer.ExtraPriority = int32(*c.Priority - membership.DefaultPriority)
	}
	o.Node, err = node.Open(ctx, node.Config{
		Dir: c.Dir, Name: c.Name, Address: o.Address, Endpoint: o.Endpoint, Logger: c.Logger, Machine: machine, Offer: offer,
		Timeout: cmp.Or(c.ElectionTimeout, time.Second), KeepLog: cmp.Or(c.KeepLog, defaultKeepLog), MinFree: c.MinFree,
		Genesis: c.Genesis, Join: c.Join, Secondary: c.Secondary, Witness: c.Witness, OnWait: onWait,
	})
	if err != nil {
		o.Endpoint.Close()
	}
	return o, err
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

func (c Config) aloneAddress() string { return cmp.Or(c.Name, "alone") }

// endpoint opens the member's place on its network, and returns its address there.
func (c Config) endpoint() (_ *transport.Endpoint, address string, err error) {
	if c.Listen == "" {
		endpoint, err := cmp.Or(c.Hub, new(transport.Hub)).Listen(c.aloneAddress())
		return endpoint, c.aloneAddress(), err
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
	if address = cmp.Or(c.Advertise, net.JoinHostPort(host, port)); c.Advertise == "" && everywhere(host) {
		machine, _ := os.Hostname() // Without one, no peer is taken for this node.
		address = cmp.Or(namesake(c.Peers, cmp.Or(c.Name, machine)), address)
	}
	if host, _, err = net.SplitHostPort(address); err != nil {
		return nil, "", fmt.Errorf("the address to advertise: %w", err)
	} else if everywhere(host) {
		return nil, "", fmt.Errorf("other nodes cannot reach %s; say where they can with --advertise", address)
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

func everywhere(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }
