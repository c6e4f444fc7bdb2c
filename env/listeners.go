package env

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/statuspage"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/console"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/server/web"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

// listeners are a node's optional ports, and the servers on them.
type listeners struct {
	ldap, ldaps, ldapi, http, console net.Listener
	clientCAs                         *x509.CertPool
	certificate                       func() (*tls.Certificate, error)
	web                               *statuspage.Server
	stops                             []func()
	// turningAway waits for the goroutines that close clients' connections while the node cannot open.
	turningAway sync.WaitGroup
	turnAway    sync.Once
}

func bind(config Config) (_ *listeners, err error) {
	l := &listeners{}
	if options := config.LDAP; options.CertFile != "" || options.KeyFile != "" {
		if l.certificate, err = secret.Reloading(options.CertFile, options.KeyFile); err != nil {
			return nil, err
		}
	} else if options.ListenTLS != "" {
		return nil, errors.New("ldaps needs a certificate and its key")
	} else if options.ClientCAFile != "" {
		return nil, errors.New("client certificates need TLS, and so a certificate and its key")
	}
	if file := config.LDAP.ClientCAFile; file != "" {
		if l.clientCAs, err = secret.Authorities(file); err != nil {
			return nil, err
		}
	}
	for _, port := range []struct {
		address  string
		listener *net.Listener
	}{{config.LDAP.Listen, &l.ldap}, {config.LDAP.ListenTLS, &l.ldaps}, {config.HTTP, &l.http}, {config.Console.Listen, &l.console}} {
		if port.address == "" {
			continue
		}
		if *port.listener, err = transport.Bind(port.address); err != nil {
			l.close()
			return nil, err
		}
	}
	if path := config.LDAP.Socket; path != "" {
		if l.ldapi, err = ldap.ListenSocket(path); err != nil {
			l.close()
			return nil, err
		}
	}
	if l.http != nil {
		l.web = statuspage.Start(l.http, config.Logger.Named("http"))
		l.stops = append(l.stops, l.web.Close)
	}
	return l, nil
}

// waiting tells that the node may not open for a long time. Clients are then
// turned away, so that they try another server rather than hang.
func (l *listeners) waiting(reason string) {
	if l.web != nil {
		l.web.Waiting(reason)
	}
	l.turnAway.Do(func() {
		for _, listener := range l.clientListeners() {
			l.turningAway.Go(func() {
				for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
					_ = conn.Close() // nothing was said on it
				}
			})
		}
	})
}

// interruptible is a listener whose Accept can be ended without closing it.
type interruptible interface {
	net.Listener
	SetDeadline(time.Time) error
}

func (l *listeners) clientListeners() (bound []interruptible) {
	for _, listener := range []net.Listener{l.ldap, l.ldaps, l.ldapi, l.console} {
		if open, is := listener.(interruptible); is {
			bound = append(bound, open)
		}
	}
	return bound
}

// stopTurningAway ends those goroutines for good, and leaves the listeners open.
func (l *listeners) stopTurningAway() {
	l.turnAway.Do(func() {})
	setDeadlines := func(deadline time.Time) {
		for _, listener := range l.clientListeners() {
			_ = listener.SetDeadline(deadline) // it fails only on a closed listener
		}
	}
	setDeadlines(time.Unix(1, 0))
	l.turningAway.Wait()
	setDeadlines(time.Time{})
}

func (l *listeners) serve(config Config, s *service.Service) {
	var metrics []prometheus.Collector
	if l.stopTurningAway(); len(l.clientListeners()) > 0 {
		g := guard.New(s, config.Logger.Named("ldap"), guard.LoginLog(config.LDAP.LogLogins))
		server := ldap.Start(ldap.Config{
			Service: s, Guard: g, Plain: l.ldap, Secure: l.ldaps, Local: l.ldapi, Certificate: l.certificate, ClientCAs: l.clientCAs,
			AllowCleartextBind: config.LDAP.AllowCleartext, Logger: config.Logger.Named("ldap"),
		})
		l.stops, metrics = append(l.stops, server.Close), append(server.Metrics(), g.Metrics()...)
		if l.console != nil {
			l.stops = append(l.stops, console.Start(console.Config{
				Service: s, Guard: g, Listener: l.console, Certificate: l.certificate, Proxies: config.Console.Proxies,
				URL: func() string { return s.Listeners().GetConsoleUrl() }, Logger: config.Logger.Named("console"),
			}).Close)
		}
		l.stops = append(l.stops, g.Close)
	}
	if l.web != nil {
		l.web.Attach(s.Host, web.Extension(metrics...))
	}
}

func (l *listeners) close() {
	for _, stop := range l.stops {
		stop()
	}
	l.stops = nil
	defer l.turningAway.Wait()
	for _, listener := range []net.Listener{l.ldap, l.ldaps, l.ldapi, l.http, l.console} {
		if listener != nil {
			_ = listener.Close() // its server has closed it, if it was ever served
		}
	}
}

func addressOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return listener.Addr().String()
}

// LDAPAddress returns the HOST:PORT of the plain LDAP listener, or "".
func (e *Env) LDAPAddress() string { return addressOf(e.listeners.ldap) }

// LDAPSAddress returns the HOST:PORT of the ldaps listener, or "".
func (e *Env) LDAPSAddress() string { return addressOf(e.listeners.ldaps) }

// HTTPAddress returns the HOST:PORT of the status page, or "".
func (e *Env) HTTPAddress() string { return addressOf(e.listeners.http) }
