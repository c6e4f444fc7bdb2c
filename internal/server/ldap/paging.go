package ldap

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
)

// maxOpenPages bounds the paged searches of one connection. Beyond it the one that
// has rested longest is forgotten, since many clients never end theirs.
const maxOpenPages = 64

// pages holds a connection's paged searches between their pages. None keeps a view
// open. Cursors stay here too: they would tell a client how many entries an index
// has proposed, hidden ones among them.
type pages struct {
	mu     sync.Mutex
	serial int
	open   []bookmark
}

type bookmark struct {
	cookie string
	query  queryDigest
	progress
}

type queryDigest [sha256.Size]byte

// put stores p, and returns the cookie that takes it out again.
func (b *pages) put(query queryDigest, p progress) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.open) == maxOpenPages {
		b.open[0].release()
		b.open = slices.Delete(b.open, 0, 1)
	}
	b.serial++
	cookie := strconv.Itoa(b.serial)
	b.open = append(b.open, bookmark{cookie, query, p})
	return cookie
}

func (b *pages) take(cookie string, query queryDigest) (progress, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := slices.IndexFunc(b.open, func(m bookmark) bool { return m.cookie == cookie && m.query == query })
	if i < 0 {
		return progress{}, directory.ErrUnwilling.Errorf("the paged results cookie is old, or from another search or connection")
	}
	p := b.open[i].progress
	b.open = slices.Delete(b.open, i, i+1)
	return p, nil
}

func (b *pages) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range b.open {
		b.open[i].release()
	}
	b.open = nil
}

// page answers a search with the paged results control (RFC 2696).
func (s *search) page(c *wire.Control) (err error) {
	var size int32
	var cookie string
	if err := parseValue(c.OID, c.Value, func(p *wire.Parser) {
		value := p.Enter(wire.TagSequence)
		size, cookie = value.Int(wire.TagInteger), value.Bytes(wire.TagString)
	}); err != nil {
		return err
	}
	if size < 0 {
		return directory.ErrProtocol.Errorf("the page size is negative")
	}
	var p progress
	open, query := &s.op.conn.pages, s.digest()
	if cookie != "" {
		if p, err = open.take(cookie, query); err != nil {
			return err
		}
	}
	var more bool
	if size > 0 {
		more, err = s.send(&p, size)
	}
	if cookie = ""; more {
		cookie = open.put(query, p)
	} else {
		p.release()
	}
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	value.Int(wire.TagInteger, 0) // no estimate of the total
	value.Bytes(wire.TagString, cookie)
	value.Close(sequence)
	s.op.respond(wire.OIDPaged, value)
	return err
}

// digest sums up what must stay the same from page to page.
func (s *search) digest() queryDigest {
	query := fmt.Appendf(nil, "%q %d %t %s", s.Base, s.Scope, s.Children, s.Filter)
	for _, oid := range []string{oidSort, oidProxy} {
		if c := s.op.control(oid); c != nil {
			query = fmt.Appendf(query, " %s %q", oid, c.Value)
		}
	}
	return sha256.Sum256(query)
}
