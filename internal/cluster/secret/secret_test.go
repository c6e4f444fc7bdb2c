package secret

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func TestASecretFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	a, b := New(), New()
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(a + "\r\n" + b + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{a + "\n" + b, "\uFEFF" + a + " \r\n\r\n" + b + "\r\n", utf16} {
		if got, err := Parse(text); err != nil || !slices.Equal(got, Secrets{a, b}) {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
	if _, err := Parse(a + "\nhunter2\n"); err == nil || !strings.Contains(err.Error(), "line 2") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a short line gives %v", err)
	}
}

// Nodes of different releases must derive the same CA from one secret.
func TestTheDerivationNeverChanges(t *testing.T) {
	a, err := derive(strings.Repeat("s", minLength))
	if got, want := fmt.Sprintf("%x", a.ed25519.key.(ed25519.PrivateKey).Seed()), "961bf484eb7eb0e37a0cccbc88cf12eba34fad413cf702622a5d31ac56eab653"; err != nil || got != want {
		t.Errorf("%s, %v; want %s", got, err, want)
	}
}

// Certificates that were handed out must stay valid.
func TestTheDerivationOfTheECDSAKeyNeverChanges(t *testing.T) {
	a, err := derive(strings.Repeat("s", minLength))
	if err != nil {
		t.Fatal(err)
	}
	key, err := a.ecdsa.key.(*ecdsa.PrivateKey).Bytes()
	if got, want := fmt.Sprintf("%x", key), "9e8205c9998029146f325aa4f078a6392fef0357418c11e97433952b2a5289ba"; err != nil || got != want {
		t.Errorf("%s, %v; want %s", got, err, want)
	}
}

func TestACertificateForLDAPProvesItsHostsAndNothingElse(t *testing.T) {
	issued, err := Secrets{New()}.Issue(ForLDAP, time.Hour, []string{"n1.example.com"})
	if err != nil {
		t.Fatal(err)
	}
	pair, err := tls.X509KeyPair(issued.Cert, issued.Key)
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(issued.CA)
	for purpose, options := range map[string]x509.VerifyOptions{
		"its host": {Roots: roots, DNSName: "n1.example.com"},
		"a node":   {Roots: roots, DNSName: ServerName},
		"a client": {Roots: roots, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}},
	} {
		if _, err := pair.Leaf.Verify(options); (err == nil) != (purpose == "its host") {
			t.Errorf("as %s: %v", purpose, err)
		}
	}
}
