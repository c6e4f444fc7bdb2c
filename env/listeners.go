package env

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/server/web"
	"github.com/repnode/repnode/internal/service"
)

// listeners are a member's optional ports, and the servers on them.
type listeners struct {
	ldap, ldaps, http net.Listener
	certificate       func() (*tls.Certificate, error)
	stops             []func()
}

func bind(config Config) (_ *listeners, err error) {
	l := &listeners{}
	if options := config.LDAP; options.CertFile != "" || options.KeyFile != "" {
		if l.certificate, err = secret.Reloading(options.CertFile, options.KeyFile); err != nil {
			return nil, err
		}
	} else if options.ListenTLS != "" {
		return nil, errors.New("ldaps needs a certificate and its key")
	}
	for _, port := range []struct {
		address  string
		listener *net.Listener
	}{{config.LDAP.Listen, &l.ldap}, {config.LDAP.ListenTLS, &l.ldaps}, {config.HTTP, &l.http}} {
		if port.address == "" {
			continue
		}
		if *port.listener, err = transport.Bind(port.address); err != nil {
			l.close()
			return nil, err
		}
	}
	return l, nil
}

func (l *listeners) serve(config Config, s *service.Service) {
	if l.ldap != nil || l.ldaps != nil {
		l.stops = append(l.stops, ldap.Start(ldap.Config{
			Service: s, Plain: l.ldap, Secure: l.ldaps, Certificate: l.certificate,
			AllowCleartextBind: config.LDAP.AllowCleartext, Logger: config.Logger.Named("ldap"),
		}).Close)
	}
	if l.http != nil {
		l.stops = append(l.stops, web.Start(l.http, s, config.Logger.Named("http")).Close)
	}
}

func (l *listeners) close() {
	for _, stop := range l.stops {
		stop()
	}
	for _, listener := range []net.Listener{l.ldap, l.ldaps, l.http} {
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
