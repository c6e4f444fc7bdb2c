package secret

import (
	"crypto/ed25519"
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
	"sync"
	"time"
)

// ServerName is the name in every certificate that derives from a secret.
const ServerName = "repnode"

// leeway is how long a node's certificate is valid on either side of its making,
// and so how far the members' clocks may differ.
const leeway = 7 * 24 * time.Hour

type authority struct {
	cert *x509.Certificate
	key  ed25519.PrivateKey
}

func derive(secret string) (authority, error) {
	seed, err := hkdf.Key(sha256.New, []byte(secret), nil, "repnode group CA 1", ed25519.SeedSize)
	if err != nil {
		return authority{}, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "repnode group CA"},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return authority{}, err
	}
	cert, err := x509.ParseCertificate(der)
	return authority{cert, key}, err
}

func (a authority) issue(lifetime time.Duration, hosts []string) (*tls.Certificate, error) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: ServerName}, DNSNames: []string{ServerName},
		NotBefore: now.Add(-leeway), NotAfter: now.Add(lifetime), KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else if host != "" {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.cert, public, a.key)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}

// TLS returns one configuration for both ends of a connection. Its certificate
// also names the given hosts, for gRPC clients that check them.
func (s Secrets) TLS(hosts ...string) (*tls.Config, error) {
	pool := x509.NewCertPool()
	var signer authority
	for i, secret := range s {
		a, err := derive(secret)
		if err != nil {
			return nil, err
		}
		if pool.AddCert(a.cert); i == 0 {
			signer = a
		}
	}
	var (
		mu      sync.Mutex
		current *tls.Certificate
		issued  int64
	)
	certificate := func() (_ *tls.Certificate, err error) {
		mu.Lock()
		defer mu.Unlock()
		if hour := time.Now().Unix() / 3600; hour != issued {
			if current, err = signer.issue(leeway, hosts); err != nil {
				return nil, err
			}
			issued = hour
		}
		return current, nil
	}
	config := mutual(pool, certificate)
	config.ServerName = ServerName
	return config, nil
}

// PEM is a client's certificate and key, with the CAs that it should trust.
type PEM struct{ CA, Cert, Key []byte }

// Issue makes a certificate for a gRPC client that cannot derive its own, or for a node on one of the hosts.
func (s Secrets) Issue(lifetime time.Duration, hosts []string) (PEM, error) {
	var out PEM
	for i, secret := range s {
		a, err := derive(secret)
		if err != nil {
			return PEM{}, err
		}
		out.CA = append(out.CA, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.cert.Raw})...)
		if i > 0 {
			continue
		}
		cert, err := a.issue(lifetime, hosts)
		if err != nil {
			return PEM{}, err
		}
		key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
		if err != nil {
			return PEM{}, err
		}
		out.Cert = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})
		out.Key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	}
	return out, nil
}

// FromFiles returns mutual TLS under an operator's own CA. The certificate is read
// again for each connection, so renewing it needs no restart.
func FromFiles(caFile, certFile, keyFile string) (*tls.Config, error) {
	ca, err := os.ReadFile(caFile)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(ca) {
		return nil, fmt.Errorf("%s holds no PEM certificate", caFile)
	}
	certificate, err := Reloading(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	return mutual(pool, certificate), nil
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
