package secret

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
)

// ServerName is the name in every certificate that derives from a secret.
const ServerName = "repnode"

// leeway is how long a node's certificate is valid on either side of its making,
// and so how far the members' clocks may differ.
const leeway = 7 * 24 * time.Hour

// authority is a CA that follows from a secret. There are two: the nodes of level 1 know only
// Ed25519, and the TLS libraries of most gRPC clients in other languages offer all but that.
type authority struct {
	cert *x509.Certificate
	key  crypto.Signer
	// chain is sent after a certificate of this CA's. It leads to the Ed25519 CA.
	chain  [][]byte
	newKey func() (crypto.Signer, error)
}

type authorities struct{ ed25519, ecdsa authority }

func derive(secret string) (both authorities, _ error) {
	seed, err := hkdf.Key(sha256.New, []byte(secret), nil, "repnode group CA 1", ed25519.SeedSize)
	if err != nil {
		return both, err
	}
	both.ed25519 = authority{key: ed25519.NewKeyFromSeed(seed), newKey: func() (crypto.Signer, error) {
		_, key, err := ed25519.GenerateKey(nil)
		return key, err
	}}
	both.ecdsa.newKey = func() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }
	// One seed in four billion is too large for a key.
	for try := 1; both.ecdsa.key == nil; try++ {
		if seed, err = hkdf.Key(sha256.New, []byte(secret), nil, fmt.Sprint("repnode group CA P-256 ", try), 32); err != nil {
			return both, err
		}
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), seed); err == nil {
			both.ecdsa.key = key
		}
	}
	const name, ecdsaName = "repnode group CA", "repnode group CA P-256"
	if both.ed25519.cert, err = both.ed25519.certify(name, both.ed25519.key); err != nil {
		return both, err
	}
	if both.ecdsa.cert, err = both.ecdsa.certify(ecdsaName, both.ecdsa.key); err != nil {
		return both, err
	}
	cross, err := both.ed25519.certify(ecdsaName, both.ecdsa.key)
	if err != nil {
		return both, err
	}
	both.ecdsa.chain = [][]byte{cross.Raw}
	return both, nil
}

// certify makes a CA's certificate, which is self-signed while a has none.
func (a authority) certify(name string, key crypto.Signer) (*x509.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: name},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	if a.cert != nil {
		template.SerialNumber = big.NewInt(2)
	}
	der, err := x509.CreateCertificate(rand.Reader, template, cmp.Or(a.cert, template), key.Public(), a.key)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

// Use is what a certificate is good for.
type Use uint8

const (
	// ForCluster gives full access, and passes for any node.
	ForCluster Use = iota
	// ForLDAP only proves a server's host names.
	ForLDAP
)

func (a authority) issue(use Use, lifetime time.Duration, hosts []string) (*tls.Certificate, error) {
	key, err := a.newKey()
	if err != nil {
		return nil, err
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: ServerName}, DNSNames: []string{ServerName},
		NotBefore: now.Add(-leeway), NotAfter: now.Add(lifetime), KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	if use == ForLDAP {
		if len(hosts) == 0 || slices.ContainsFunc(hosts, func(host string) bool { return strings.EqualFold(strings.TrimSuffix(host, "."), ServerName) }) {
			return nil, fmt.Errorf("a certificate for LDAP needs host names, and none may be %q, by which the nodes know each other", ServerName)
		}
		template.Subject.CommonName, template.DNSNames, template.ExtKeyUsage = "repnode LDAP", nil, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else if host != "" {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.cert, key.Public(), a.key)
	return &tls.Certificate{Certificate: append([][]byte{der}, a.chain...), PrivateKey: key}, err
}

// hourly returns a source of a certificate that is made anew every hour.
func (a authority) hourly(hosts []string) func() (*tls.Certificate, error) {
	var (
		mu      sync.Mutex
		current *tls.Certificate
		issued  int64
	)
	return func() (_ *tls.Certificate, err error) {
		mu.Lock()
		defer mu.Unlock()
		if hour := time.Now().Unix() / 3600; hour != issued {
			if current, err = a.issue(ForCluster, leeway, hosts); err != nil {
				return nil, err
			}
			issued = hour
		}
		return current, nil
	}
}

// authorities returns the CAs that sign, and the certificates of all that are trusted.
func (s Secrets) authorities() (signers authorities, trusted []*x509.Certificate, _ error) {
	for i, secret := range s {
		both, err := derive(secret)
		if err != nil {
			return signers, nil, err
		}
		if trusted = append(trusted, both.ecdsa.cert, both.ed25519.cert); i == 0 {
			signers = both
		}
	}
	return signers, trusted, nil
}

// TLS returns one configuration for both ends of a connection. Its certificate
// also names the given hosts, for gRPC clients that check them.
func (s Secrets) TLS(hosts ...string) (*tls.Config, error) {
	signers, trusted, err := s.authorities()
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, cert := range trusted {
		pool.AddCert(cert)
	}
	usual, fallback := signers.ed25519.hourly(hosts), signers.ecdsa.hourly(hosts)
	config := mutual(pool, usual)
	config.ServerName = ServerName
	config.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if slices.Contains(hello.SignatureSchemes, tls.Ed25519) {
			return usual()
		}
		return fallback()
	}
	return config, nil
}

// PEM is a certificate and its key, with the CAs to trust.
type PEM struct{ CA, Cert, Key []byte }

// Issue makes a certificate for a gRPC client that cannot derive its own, or for a server on one of the hosts.
func (s Secrets) Issue(use Use, lifetime time.Duration, hosts []string) (out PEM, _ error) {
	signers, trusted, err := s.authorities()
	if err != nil {
		return out, err
	}
	cert, err := signers.ecdsa.issue(use, lifetime, hosts)
	if err != nil {
		return out, err
	}
	for _, ca := range trusted {
		out.CA = append(out.CA, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.Raw})...)
	}
	for _, der := range cert.Certificate {
		out.Cert = append(out.Cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	out.Key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	return out, err
}

// FromFiles returns mutual TLS under an operator's own CA. The certificate is read
// again for each connection, so renewing it needs no restart.
func FromFiles(caFile, certFile, keyFile string) (*tls.Config, error) {
	pool, err := Authorities(caFile)
	if err != nil {
		return nil, err
	}
	certificate, err := Reloading(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	return mutual(pool, certificate), nil
}

// Authorities returns the CA certificates in a PEM file.
func Authorities(file string) (*x509.CertPool, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return pool, nil
}

// Reloading returns a source of the certificate in the given files. While they are
// unreadable or do not match, as in the middle of a renewal, it keeps the last good one.
func Reloading(certFile, keyFile string) (func() (*tls.Certificate, error), error) {
	first, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	var mu sync.Mutex
	current, seen := &first, stamp(certFile)+stamp(keyFile)
	return func() (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if now := stamp(certFile) + stamp(keyFile); now != seen {
			if next, err := tls.LoadX509KeyPair(certFile, keyFile); err == nil {
				current, seen = &next, now
			}
		}
		return current, nil
	}, nil
}

// stamp changes when a file does.
func stamp(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return ""
	}
	return fmt.Sprint(info.ModTime().UnixNano(), info.Size())
}

func mutual(pool *x509.CertPool, certificate func() (*tls.Certificate, error)) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, RootCAs: pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate() },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate() },
	}
}
