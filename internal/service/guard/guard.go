// Package guard is the directory as one client may see and change it. LDAP and the console
// both go through it, so they cannot differ in whom they let in, or in what they allow.
//
// A Session belongs to one connection or one request, and judges its logins. Each View that
// it opens looks at the account and the rules again. Start at Guard.Session, then Session.Open.
package guard

import (
	"net/netip"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/login"
)

// Guard is what the sessions of one node share.
type Guard struct {
	// Logins judges passwords and certificates against accounts.
	Logins *login.Gate

	service  *service.Service
	settings settingsCache
	throttle throttle
	trace    *trace
}

// New returns a guard, which must be closed.
func New(s *service.Service, logger hclog.Logger, logged LoginLog) *Guard {
	return &Guard{Logins: login.New(s), service: s, settings: settingsCache{logger: logger}, trace: newTrace(logger, logged)}
}

// Close returns once the guard's goroutines have ended.
func (g *Guard) Close() { g.Logins.Close() }

// Session is one client. It is safe for concurrent use.
type Session struct {
	guard   *Guard
	address netip.Addr
	// place says in the log where the client is.
	place string

	who      atomic.Pointer[Identity]
	standing atomic.Pointer[standing]
}

// Session returns an anonymous client at an IP address, which may be the zero one. place is for the log.
func (g *Guard) Session(address netip.Addr, place string) *Session {
	c := &Session{guard: g, address: address, place: place}
	c.Become(Nobody)
	return c
}

// Identity returns whom the client has logged in as, unless that has been revoked since.
func (c *Session) Identity() *Identity { return c.who.Load() }

// Become changes the client's identity.
func (c *Session) Become(who *Identity) { c.who.Store(who) }
