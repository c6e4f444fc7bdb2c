package env

import (
	"crypto/x509"
	"os"
	"strings"
	"testing"
)

func TestClientsAreGivenAHostThatTheyCanReachAndTrust(t *testing.T) {
	machine, _ := os.Hostname()
	for _, c := range []struct{ listen, node, certified, want string }{
		{"10.0.0.1:389", "n1.example.com:7400", "", "10.0.0.1"},
		{"0.0.0.0:389", "n1.example.com:7400", "", "n1.example.com"},
		{":389", "127.0.0.1:7400", "", machine},
		{"[::]:389", "alone", "", machine},
		{"10.0.0.1:389", "10.0.0.1:7400", "ldap.example.com", "ldap.example.com"},
		{"0.0.0.0:389", "10.0.0.1:7400", "n2.example.com n1.example.com", "n1.example.com"},
		{"0.0.0.0:389", "a.example.com:7400", "*.example.com example.com", "a.example.com"},
	} {
		var leaf *x509.Certificate
		if c.certified != "" {
			leaf = &x509.Certificate{DNSNames: strings.Fields(c.certified)}
		}
		if got := publicHost(c.listen, c.node, "n1", leaf); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestTheConsolesURLIsAnOrigin(t *testing.T) {
	for text, valid := range map[string]bool{
		"": true, "https://id.example.com/": true, "http://[::1]:8080": true, "id.example.com": false, "https://example.com/id": false, "javascript://x": false, "https://a@example.com": false,
	} {
		if err := (Console{Listen: "127.0.0.1:0", URL: text}).check(); (err == nil) != valid {
			t.Errorf("%q: %v", text, err)
		}
	}
}
