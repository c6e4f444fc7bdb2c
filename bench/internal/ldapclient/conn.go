// Package ldapclient is an LDAP client that costs next to nothing.
//
// A load generator shares its cores with the servers, so a general client's goroutines
// and message trees would pull every ratio towards 1. This one has one request in
// flight, and decodes only what it checks. Start at Dial.
package ldapclient

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
)

const (
	scopeBase    = 0
	scopeSubtree = 2
	pagedResults = "1.2.840.113556.1.4.319"
	pageSize     = 1000
	replyTimeout = time.Minute
)

// Conn is a bound connection, for one goroutine at a time.
type Conn struct {
	conn    net.Conn
	in      *bufio.Reader
	out     encoder
	message []byte
	id      uint16
	release func() bool
}

// Dial connects and binds. The connection breaks when ctx ends.
func Dial(ctx context.Context, address, dn, password string) (*Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &Conn{conn: conn, in: bufio.NewReaderSize(conn, 32<<10), release: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	if err := c.Bind(dn, password); err != nil {
		c.Close()
		return nil, fmt.Errorf("bind to %s: %w", address, err)
	}
	return c, nil
}

// Bind logs in.
func (c *Conn) Bind(dn, password string) error {
	_, err := c.call(func(e *encoder) {
		e.nest(tagBind, func() {
			e.number(tagInteger, 3)
			e.text(tagString, dn)
			e.text(tagSimple, password)
		})
	}, nil)
	return err
}

// Close hangs up.
func (c *Conn) Close() {
	c.release()
	_ = c.conn.Close() // every request has had its answer
}

// Add adds an entry.
func (c *Conn) Add(add directory.Change) error {
	_, err := c.call(func(e *encoder) {
		e.nest(tagAdd, func() {
			e.text(tagString, add.DN)
			e.nest(tagSequence, func() {
				for _, a := range add.Attributes {
					e.nest(tagSequence, func() {
						e.text(tagString, a.Name)
						e.nest(tagSet, func() {
							for _, value := range a.Values {
								e.text(tagString, value)
							}
						})
					})
				}
			})
		})
	}, nil)
	return err
}

// Find searches below base for a uid, and fails unless it gets the entry dn, with attributes, and no other.
func (c *Conn) Find(base, uid, dn string) error {
	var all, right int
	_, err := c.call(func(e *encoder) { e.search(base, scopeSubtree, uid, "*") }, func(entry elements) {
		if all++; string(entry.at(0)) == dn && len(entry.at(1)) > 0 {
			right++
		}
	})
	if err == nil && (all != 1 || right != 1) {
		return fmt.Errorf("a search for uid=%s returned %d entries, %d of them right", uid, all, right)
	}
	return err
}

// Value returns the first value of one attribute of an entry, or "".
func (c *Conn) Value(dn, attribute string) (value string, err error) {
	_, err = c.call(func(e *encoder) { e.search(dn, scopeBase, "", attribute) }, func(entry elements) {
		value = string(entry.at(1).at(0).at(1).at(0))
	})
	return value, err
}

// Count reads a whole subtree in pages, asking for one attribute selector, and returns how many entries it has.
func (c *Conn) Count(base, selector string) (count int, err error) {
	for cookie := ""; ; {
		controls, err := c.call(func(e *encoder) {
			e.search(base, scopeSubtree, "", selector)
			e.page(cookie)
		}, func(elements) { count++ })
		if err != nil {
			return count, err
		}
		var value elements
		for control := controls.at(0); len(control) > 0; {
			_, value = control.next()
		}
		if cookie = string(value.at(0).at(1)); cookie == "" {
			return count, nil
		}
	}
}

// search writes a search for a uid, or for every entry if that is "".
func (e *encoder) search(base string, scope uint16, uid, selector string) {
	e.nest(tagSearch, func() {
		e.text(tagString, base)
		e.number(tagEnumerated, scope)
		// No aliases, no size limit, no time limit, and values as well as names.
		e.bytes = append(e.bytes, tagEnumerated, 1, 0, tagInteger, 1, 0, tagInteger, 1, 0, tagBoolean, 1, 0)
		if uid == "" {
			e.text(tagPresent, "objectClass")
		} else {
			e.nest(tagEquality, func() {
				e.text(tagString, "uid")
				e.text(tagString, uid)
			})
		}
		e.nest(tagSequence, func() { e.text(tagString, selector) })
	})
}

func (e *encoder) page(cookie string) {
	e.nest(tagControls, func() {
		e.nest(tagSequence, func() {
			e.text(tagString, pagedResults)
			e.nest(tagString, func() {
				e.nest(tagSequence, func() {
					e.number(tagInteger, pageSize)
					e.text(tagString, cookie)
				})
			})
		})
	})
}

// call sends a request, hands any entries to found, and returns the controls of a successful result.
func (c *Conn) call(request func(*encoder), found func(entry elements)) (controls elements, err error) {
	c.id, c.out.bytes = c.id%0x7fff+1, c.out.bytes[:0]
	c.out.nest(tagSequence, func() {
		c.out.number(tagInteger, c.id)
		request(&c.out)
	})
	if err := c.conn.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return nil, err
	}
	if _, err := c.conn.Write(c.out.bytes); err != nil {
		return nil, err
	}
	for {
		message, err := c.receive()
		if err != nil {
			return nil, err
		}
		message.next() // the ID, of the one request in flight
		tag, body := message.next()
		if tag == tagSearchEntry && found != nil {
			found(body)
			continue
		}
		if code := body.at(0); len(code) != 1 || code[0] != 0 {
			return nil, fmt.Errorf("LDAP result %d: %q", []byte(code), []byte(body.at(2)))
		}
		return message.at(0), nil
	}
}

// receive returns the content of the next message. It is valid until the next call.
func (c *Conn) receive() (elements, error) {
	// No message is shorter than the longest header.
	start, err := c.in.Peek(6)
	if err != nil {
		return nil, err
	}
	size, length, ok := header(start)
	if !ok || length > directory.MaxTransactionSize {
		return nil, errMalformed
	}
	c.message = slices.Grow(c.message[:0], size+length)[:size+length]
	_, err = io.ReadFull(c.in, c.message)
	return c.message[size:], err
}
