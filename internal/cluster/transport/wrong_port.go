package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
)

// errWrongPort reports an address at which something other than a node answers.
var errWrongPort = errors.New("give the address that a node has as --listen")

// Hopeless reports whether a failure to connect is one that waiting does not mend.
func Hopeless(err error) bool { return errors.Is(err, ErrUntrusted) || errors.Is(err, errWrongPort) }

// diagnose words a failed TLS handshake. It may connect once more.
func (p *Pool) diagnose(ctx context.Context, address string, failure error) error {
	if record, is := errors.AsType[tls.RecordHeaderError](failure); is {
		switch header := string(record.RecordHeader[:]); {
		case header == "HTTP/":
			return fmt.Errorf("that is an HTTP port; %w", errWrongPort)
		case strings.HasPrefix(header, "\x30"): // A BER sequence: the notice of disconnection.
			return fmt.Errorf("that is an LDAP port; %w", errWrongPort)
		}
		return errors.New("what listens there is not a repnode")
	}
	if _, broken := errors.AsType[net.Error](failure); failure == nil || broken || errors.Is(failure, io.EOF) {
		return failure
	}
	if p.lacksGRPC(ctx, address) {
		return fmt.Errorf("that is an LDAPS port, or another with TLS that is not a node's; %w", errWrongPort)
	}
	if _, is := errors.AsType[x509.UnknownAuthorityError](failure); is {
		return ErrUntrusted
	}
	return failure
}

// lacksGRPC reports whether a TLS server declines HTTP/2. It says so before it shows its
// certificate, but gRPC keeps nothing of a handshake that has failed.
func (p *Pool) lacksGRPC(ctx context.Context, address string) bool {
	raw, err := p.dial(ctx, address)
	if err != nil {
		return false
	}
	defer func() { _ = raw.Close() }() // nothing was sent but the handshake
	config := p.tls.Clone()
	host, _, _ := net.SplitHostPort(address) // It has just been dialled.
	config.NextProtos, config.ServerName = []string{"h2"}, cmp.Or(config.ServerName, host)
	session := tls.Client(raw, config)
	err = session.HandshakeContext(ctx)
	_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return (err == nil || distrusted) && session.ConnectionState().NegotiatedProtocol == ""
}
