package env

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"

	pb "github.com/repnode/repnode/proto"
)

// Console configures a node's web console. With LDAP's certificate it speaks HTTPS. Without
// one, it takes requests only from this machine and from Proxies.
type Console struct {
	// Listen is its HOST:PORT. It is off by default.
	Listen string
	// URL is where people reach it, such as https://id.example.com, if that is not at Listen. Invitations start with it.
	URL string
	// Proxies are the addresses of the reverse proxies that end TLS in its place.
	Proxies []netip.Prefix
}

func (c Console) check() error {
	if c.Listen == "" && (c.URL != "" || len(c.Proxies) > 0) {
		return errors.New("the console's URL and proxies need an address for it to listen at")
	}
	u, err := url.Parse(c.URL)
	if c.URL != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || !strings.EqualFold(strings.TrimSuffix(c.URL, "/"), u.Scheme+"://"+u.Host)) {
		return fmt.Errorf("the console's URL must be like https://id.example.com, with no path, not %q", c.URL)
	}
	return nil
}

// ConsoleURL returns where people reach the console, or "".
func (e *Env) ConsoleURL() string { return e.service.Listeners().GetConsoleUrl() }

// describe says where clients reach a node that the others reach at an address.
func (l *listeners) describe(config Config, address string) *pb.Listeners {
	described := new(pb.Listeners)
	var leaf *x509.Certificate
	if l.certificate != nil {
		if certificate, err := l.certificate(); err == nil && certificate.Leaf != nil {
			leaf, described.CertificateExpiresUnix = certificate.Leaf, certificate.Leaf.NotAfter.Unix()
		}
	}
	urlOf := func(scheme, given string, listener net.Listener) string {
		bound := listener.Addr().(*net.TCPAddr)
		described.Exposed = described.Exposed || leaf == nil && !bound.IP.IsLoopback() && (listener != l.console || len(config.Console.Proxies) == 0)
		return scheme + "://" + net.JoinHostPort(publicHost(given, address, config.Name, leaf), fmt.Sprint(bound.Port))
	}
	if l.ldaps != nil {
		described.LdapUrls = append(described.LdapUrls, urlOf("ldaps", config.LDAP.ListenTLS, l.ldaps))
	}
	if l.ldap != nil {
		described.LdapUrls = append(described.LdapUrls, urlOf("ldap", config.LDAP.Listen, l.ldap))
	}
	if l.console != nil {
		own := urlOf(map[bool]string{true: "https", false: "http"}[l.certificate != nil], config.Console.Listen, l.console)
		described.ConsoleUrl = cmp.Or(strings.TrimSuffix(config.Console.URL, "/"), own)
	}
	return described
}

// publicHost returns the host by which clients should call a listener that was given a HOST:PORT: that
// host, or else the node's, or else the machine's. One that the certificate is good for comes before those.
func publicHost(given, nodeAddress, nodeName string, leaf *x509.Certificate) string {
	own, _, _ := net.SplitHostPort(given) // It has been bound.
	advertised, _, _ := net.SplitHostPort(nodeAddress)
	machine, _ := os.Hostname()
	hosts := []string{own, advertised, machine, "localhost"}
	if own == "" || net.ParseIP(own).IsUnspecified() {
		if hosts = hosts[1:]; advertised == "" || advertised == "localhost" || net.ParseIP(advertised).IsLoopback() {
			hosts = hosts[1:]
		}
	}
	if leaf == nil || leaf.VerifyHostname(hosts[0]) == nil {
		return cmp.Or(hosts...)
	}
	names := slices.DeleteFunc(slices.Clone(leaf.DNSNames), func(name string) bool { return strings.HasPrefix(name, "*") })
	for _, name := range names {
		if first, _, _ := strings.Cut(name, "."); len(names) == 1 || name == advertised || first == nodeName || first == machine {
			return name
		}
	}
	return cmp.Or(hosts...)
}
