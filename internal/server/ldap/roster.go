package ldap

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// roster is the set of a server's connections.
type roster struct {
	mu     sync.Mutex
	conns  map[*conn]bool
	closed bool
}

// add enters c, unless the server is closing or no room can be made.
func (r *roster) add(c *conn, limit int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || len(r.conns) >= limit && !r.evict() {
		return false
	}
	if r.conns == nil {
		r.conns = map[*conn]bool{}
	}
	r.conns[c] = true
	return true
}

// evict keeps a client without credentials from locking others out by holding connections.
func (r *roster) evict() bool {
	var victim *conn
	var longest time.Duration
	for c := range r.conns {
		if idle := c.flight.idleFor(); idle > longest && c.identity().anonymous() {
			victim, longest = c, idle
		}
	}
	if victim == nil {
		return false
	}
	victim.abort()
	delete(r.conns, victim)
	return true
}

func (r *roster) remove(c *conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, c)
}

func (r *roster) list() []*conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.conns))
}

// shut admits no more connections, and returns those that there are.
func (r *roster) shut() []*conn {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	return r.list()
}
