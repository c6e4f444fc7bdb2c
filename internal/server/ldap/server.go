// Package ldap serves a member's directory over LDAPv3.
//
// Reads and binds are answered from this member's store, with or without a master.
// Writes go through the service to the master. Every answer, a refusal too, is shaped
// by the access rules, and no client can take more than its Limits allow.
//
// Start at Start. A request passes from conn.read to operation.run, and sees the
// directory only through a clientView. To add a control, list it in controls.go.
package ldap

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

// Config describes a server.
type Config struct {
	Service *service.Service
	// Guard must stay open for as long as the server does.
	Guard *guard.Guard
	// Plain takes ldap:// connections and Secure ldaps:// ones. Both are plain TCP
	// listeners, either may be nil, and the server closes them.
	Plain, Secure net.Listener
	// Local takes ldapi:// connections. It comes from ListenSocket or is nil, and the server closes it.
	Local net.Listener
	// Certificate is called for every handshake. Without it there is no TLS.
	Certificate func() (*tls.Certificate, error)
	// ClientCAs, unless it is nil, holds the authorities whose client certificates count for SASL EXTERNAL.
	ClientCAs *x509.CertPool
	// AllowCleartextBind accepts passwords without TLS from other machines too.
	AllowCleartextBind bool
	Logger             hclog.Logger
	Limits
}

// Limits bounds what clients may take. A zero field has its default.
type Limits struct {
	// MaxConnections is 8192 by default. At the limit a new connection takes the place
	// of the anonymous one that has been idle longest, and is refused if there is none.
	MaxConnections int
	// IdleTimeout, 30 minutes by default, closes a connection with nothing in progress.
	IdleTimeout time.Duration
	// StallTimeout, a minute by default, closes a connection that takes none of its responses.
	StallTimeout time.Duration
	// MasterTimeout, 10 seconds by default, is how long a write waits for a master.
	MasterTimeout time.Duration
	// MaxExamined, 5 million by default, bounds the entries that one search looks at,
	// and SearchTimeout, an hour by default, its time. Neither binds the administrator.
	MaxExamined   int
	SearchTimeout time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		MaxConnections: cmp.Or(l.MaxConnections, 8192),
		IdleTimeout:    cmp.Or(l.IdleTimeout, 30*time.Minute),
		StallTimeout:   cmp.Or(l.StallTimeout, time.Minute),
		MasterTimeout:  cmp.Or(l.MasterTimeout, 10*time.Second),
		MaxExamined:    cmp.Or(l.MaxExamined, 5_000_000),
		SearchTimeout:  cmp.Or(l.SearchTimeout, time.Hour),
	}
}

// closeGrace is how long Close lets operations in progress go on.
const closeGrace = time.Second

// Server is a running LDAP server.
type Server struct {
	config Config
	// tls is nil if there is no certificate.
	tls *tls.Config

	// extensions is for the root DSE.
	extensions []string
	subschema  subschemaCache
	metrics    *metrics
	controls   controlBudget
	conns      connSet

	// closing ends when Close begins.
	closing    context.Context
	beginClose context.CancelFunc
	workers    sync.WaitGroup
}

// Start serves the listeners until Close.
func Start(config Config) *Server {
	config.Limits = config.withDefaults()
	if config.Logger == nil {
		config.Logger = hclog.NewNullLogger()
	}
	s := &Server{config: config, extensions: extensions(config), subschema: subschemaCache{started: time.Now()}, metrics: newMetrics()}
	s.closing, s.beginClose = context.WithCancel(context.Background())
	if config.Certificate != nil {
		s.tls = &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return config.Certificate() },
		}
		if config.ClientCAs != nil {
			s.tls.ClientCAs, s.tls.ClientAuth = config.ClientCAs, tls.VerifyClientCertIfGiven
		}
	}
	for i, listener := range []net.Listener{config.Plain, config.Secure, config.Local} {
		if listener != nil {
			s.workers.Go(func() { s.accept(listener, i == 1) })
		}
	}
	s.workers.Go(s.sweep)
	return s
}

// Close stops taking requests, gives those in progress a second to finish, and
// returns when all of the server's goroutines are gone.
func (s *Server) Close() {
	s.beginClose()
	for _, listener := range []net.Listener{s.config.Plain, s.config.Secure, s.config.Local} {
		if listener != nil {
			_ = listener.Close() // it fails only if it is closed already
		}
	}
	conns := s.conns.shut()
	for _, c := range conns {
		c.stopReading()
	}
	impatient := time.AfterFunc(closeGrace, func() {
		for _, c := range conns {
			c.abort()
		}
	})
	defer impatient.Stop()
	s.workers.Wait()
}

func (s *Server) accept(listener net.Listener, secure bool) {
	for {
		socket, err := listener.Accept()
		if err == nil {
			s.admit(socket, secure)
			continue
		}
		if errors.Is(err, net.ErrClosed) || s.closing.Err() != nil {
			return
		}
		// The usual cause is a lack of file descriptors, which passes.
		s.config.Logger.Warn("cannot accept an LDAP connection", "error", err)
		select {
		case <-time.After(time.Second):
		case <-s.closing.Done():
		}
	}
}

func (s *Server) admit(socket net.Conn, secure bool) {
	c := newConn(s, socket)
	if s.conns.add(c, s.config.MaxConnections) {
		s.metrics.connections.Inc()
		s.workers.Go(func() { c.serve(secure) })
		return
	}
	if !secure {
		// A new socket's buffer is empty, so this cannot block.
		c.notify(directory.ErrBusy, "the server has reached its limit of connections")
	}
	c.abort()
}

// sweep closes idle and stalled connections. Deadlines would do that too, at the
// price of moving two timers for every request.
func (s *Server) sweep() {
	ticker := time.NewTicker(max(min(s.config.IdleTimeout, s.config.StallTimeout)/4, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-s.closing.Done():
			return
		case <-ticker.C:
		}
		for _, c := range s.conns.list() {
			if idle, stalled := c.active.idleFor(), c.out.stalledFor(); idle > s.config.IdleTimeout || stalled > s.config.StallTimeout {
				s.config.Logger.Debug("closing an LDAP connection", "client", c.socket.RemoteAddr(), "idle", idle, "stalled", stalled)
				c.abort()
			}
		}
	}
}
