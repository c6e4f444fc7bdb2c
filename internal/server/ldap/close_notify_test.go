package ldap_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
)

// strictConn fails at the end of its stream, which crypto/tls would take for a proper close.
type strictConn struct{ net.Conn }

func (c strictConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if errors.Is(err, io.EOF) {
		err = errors.New("the socket has closed without close_notify")
	}
	return n, err
}

func TestEveryCloseOfTLSIsAnnounced(t *testing.T) {
	cert, trust := certificate()
	send := func(bytes ...[]byte) func(*member, raw) {
		return func(_ *member, r raw) {
			for _, part := range bytes {
				must(r.Write(part))
			}
		}
	}
	unbind := message(3, wire.KindUnbind, func(*wire.Buffer) {})
	for name, c := range map[string]struct {
		limits ldap.Limits
		end    func(*member, raw)
	}{
		"unbind":                 {end: send(unbind)},
		"unbind during a search": {end: send(append(searchMessage(2, "uid", "ada"), unbind...))},
		"malformed":              {end: send([]byte("GET"))},
		"too large":              {end: send([]byte("\x30\x83\x04\x00\x01"))},
		"the client's own close": {end: func(_ *member, r raw) { check(t, r.Conn.(*tls.Conn).CloseWrite()) }},
		"shutdown":               {end: func(m *member, _ raw) { m.server.Close() }},
		"evicted":                {ldap.Limits{MaxConnections: 1}, func(m *member, _ raw) { m.raw() }},
		"idle":                   {ldap.Limits{IdleTimeout: 500 * time.Millisecond}, send()},
	} {
		m := startEmpty(t, ldap.Config{Limits: c.limits, Certificate: func() (*tls.Certificate, error) { return cert, nil }})
		plain := m.raw()
		plain.Conn = strictConn{plain.Conn}
		r := plain.secured(trust)
		r.whoAmI()
		c.end(m, r)
		if _, err := io.Copy(io.Discard, r.in); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
