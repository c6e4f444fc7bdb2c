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
	"sync"
	"time"

	"github.com/repnode/repnode/directory"
)

const replyTimeout = time.Minute

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 32<<10) }}

// Conn is a bound connection, for one goroutine at a time.
type Conn struct {
	conn     net.Conn
	in       *bufio.Reader
	out      encoder
	message  []byte
	id       uint16
	deadline time.Time
	release  func() bool
}

// Dial connects and binds. The connection breaks when ctx ends.
func Dial(ctx context.Context, address, dn, password string) (*Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &Conn{conn: conn, in: readers.Get().(*bufio.Reader), release: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	c.in.Reset(conn)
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

// Close hangs up. It must be called only once.
func (c *Conn) Close() {
	c.release()
	if tcp, is := c.conn.(*net.TCPConn); is {
		_ = tcp.SetLinger(0) // or thousands of logins a second would use up the ports
	}
	c.in.Reset(nil)
	readers.Put(c.in)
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

// call sends a request, hands any entries to found, and returns the controls of a successful result.
func (c *Conn) call(request func(*encoder), found func(Entry) error) (controls elements, err error) {
	c.id, c.out.bytes = c.id%0x7fff+1, c.out.bytes[:0]
	c.out.nest(tagSequence, func() {
		c.out.number(tagInteger, c.id)
		request(&c.out)
	})
	// Moving the timer for every request would be a good part of this client's work.
	if time.Until(c.deadline) < replyTimeout {
		c.deadline = time.Now().Add(2 * replyTimeout)
		if err := c.conn.SetDeadline(c.deadline); err != nil {
			return nil, err
		}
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
			if err := found(Entry{body}); err != nil {
				return nil, err
			}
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
