// Package client is the LDAP client of a link: one operation at a time, on the caller's goroutine.
//
// It reads a response only when asked for one, so a slow consumer slows its provider and
// holds no queue. go-ldap's client would not do: it loses the cookie of a newcookie
// message, and cannot tell a search that ended from one that was cut off. Start at Dial.
package client

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	pb "github.com/repnode/repnode/proto"
)

const (
	// handshakeTimeout bounds each step of connecting.
	handshakeTimeout = 10 * time.Second
)

// Conn is a bound connection. It must be closed.
type Conn struct {
	socket net.Conn
	in     *bufio.Reader
	lastID wire.MessageID
	// unhook keeps the context from closing the socket.
	unhook func() bool
}

// Dial connects to one of a link's URLs and binds. The connection breaks when ctx ends.
//
// The server's certificate is always verified. An ldap:// URL gets StartTLS, unless the
// link allows cleartext, or the server is on this machine and the link names no CA.
func Dial(ctx context.Context, def *pb.LinkDefinition, address string) (*Conn, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	port := map[string]string{"ldap": "389", "ldaps": "636"}[u.Scheme]
	socket, err := (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)))
	if err != nil {
		return nil, err
	}
	c := &Conn{socket: socket, in: bufio.NewReaderSize(socket, 256<<10), unhook: context.AfterFunc(ctx, func() { _ = socket.Close() })}
	if err = c.secure(ctx, def, u); err == nil {
		err = c.bind(def)
	}
	if err != nil {
		c.Close()
		return nil, withPortHint(err)
	}
	return c, nil
}

// withPortHint explains how the first exchange fails at a port of another kind.
func withPortHint(err error) error {
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		return errors.New("that port does not speak TLS; for a plain LDAP port, write ldap://")
	}
	if errors.Is(err, errHungUp) || errors.Is(err, errSilent) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, errNotLDAP) {
		return fmt.Errorf("%w (is that its LDAP port? An LDAPS port needs ldaps://, and a repnode's --listen and --http ports serve no LDAP)", err)
	}
	return err
}

// Close breaks the connection.
func (c *Conn) Close() {
	c.unhook()
	_ = c.socket.Close() // it fails only if it is closed already
}

// DialAny is Dial for the first of a link's URLs that answers. If none does, the error is that of the last.
func DialAny(ctx context.Context, def *pb.LinkDefinition) (conn *Conn, err error) {
	for _, url := range def.Urls {
		if conn, err = Dial(ctx, def, url); err == nil {
			return conn, nil
		}
		err = fmt.Errorf("%s: %w", url, err)
	}
	return nil, err
}

// Describe words a failure for operators. A provider's message might quote the password.
func Describe(def *pb.LinkDefinition, err error) string {
	text := err.Error()
	if refusal, ok := errors.AsType[*directory.Error](err); ok && refusal.Message != "" && len(def.Password) > 0 {
		text = strings.Replace(text, refusal.Message, strings.ReplaceAll(refusal.Message, string(def.Password), "***"), 1)
	}
	return strings.ToValidUTF8(text, "?")
}

// wantsStartTLS says whether a plain connection to an address must be secured.
func wantsStartTLS(def *pb.LinkDefinition, to net.Addr) bool {
	remote, err := netip.ParseAddrPort(to.String())
	return !def.AllowCleartext && (len(def.Ca) > 0 || err != nil || !remote.Addr().IsLoopback())
}

func (c *Conn) secure(ctx context.Context, def *pb.LinkDefinition, u *url.URL) error {
	if u.Scheme != "ldaps" {
		if !wantsStartTLS(def, c.socket.RemoteAddr()) {
			return nil
		}
		if err := c.call(wire.KindExtended, func(b *wire.Buffer) { b.Bytes(wire.Primitive(0), wire.OIDStartTLS) }); err != nil {
			return fmt.Errorf("StartTLS: %w (give the provider a certificate, or add the link with --allow-cleartext)", err)
		}
	}
	config := &tls.Config{ServerName: u.Hostname(), MinVersion: tls.VersionTLS12}
	if len(def.Ca) > 0 {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM(def.Ca)
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	session := tls.Client(c.socket, config)
	if err := session.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("%w (--ca-file names the certificates to trust)", err)
	}
	// Whatever was read before the handshake is not protected by it.
	c.in.Reset(session)
	c.socket = session
	return nil
}

func (c *Conn) bind(def *pb.LinkDefinition) error {
	err := c.call(wire.KindBind, func(b *wire.Buffer) {
		b.Int(wire.TagInteger, 3)
		b.Bytes(wire.TagString, def.BindDn)
		b.Bytes(wire.Primitive(0), string(def.Password))
	})
	if err != nil {
		return fmt.Errorf("bind as %s: %w", cmp.Or(def.BindDn, "anonymous"), err)
	}
	return nil
}

func (c *Conn) call(kind wire.Kind, body func(*wire.Buffer)) error {
	if err := c.send(kind, body, nil); err != nil {
		return err
	}
	response, err := c.Next(handshakeTimeout)
	if err == nil && response.Kind != Result {
		return errNotLDAP
	}
	return err
}

func (c *Conn) send(kind wire.Kind, body func(*wire.Buffer), controls []wire.Control) error {
	var b wire.Buffer
	message := b.Open(wire.TagSequence)
	c.lastID++
	b.Int(wire.TagInteger, int32(c.lastID))
	request := b.Open(wire.Tag(kind))
	body(&b)
	if b.Close(request); len(controls) > 0 {
		list := b.Open(wire.Constructed(0))
		for _, control := range controls {
			putControl(&b, control)
		}
		b.Close(list)
	}
	b.Close(message)
	if err := c.socket.SetWriteDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return err
	}
	_, err := c.socket.Write(b)
	return err
}

func putControl(b *wire.Buffer, c wire.Control) {
	control := b.Open(wire.TagSequence)
	if b.Bytes(wire.TagString, c.OID); c.Critical {
		b.Bool(wire.TagBoolean, true)
	}
	if c.Value != "" {
		b.Bytes(wire.TagString, c.Value)
	}
	b.Close(control)
}
