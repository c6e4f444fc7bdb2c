package ldap

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// connSet is the set of a server's connections.
type connSet struct {
	mu     sync.Mutex
	conns  map[*conn]bool
	closed bool
}

// add enters c, unless the server is closing or no room can be made.
func (r *connSet) add(c *conn, limit int) bool {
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
func (r *connSet) evict() bool {
	var victim *conn
	var longest time.Duration
	for c := range r.conns {
		if idle := c.active.idleFor(); idle > longest && c.client.Identity().Stranger() {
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

func (r *connSet) remove(c *conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, c)
}

func (r *connSet) list() []*conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.conns))
}

// shut admits no more connections, and returns those that there are.
func (r *connSet) shut() []*conn {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	return r.list()
}
