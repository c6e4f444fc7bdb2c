package console

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
)

func TestWithoutTLSOnlyLoopbackAndProxiesAreHeard(t *testing.T) {
	s := &Server{Config: Config{Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}, URL: func() string { return "http://id.example" }}}
	for _, c := range []struct {
		peer, forwardedFor, client string
		tls, heard                 bool
	}{
		{"127.0.0.1:1", "", "127.0.0.1", false, true},
		{"[::1]:1", "192.0.2.9", "::1", false, true},
		{"192.0.2.1:1", "", "192.0.2.1", true, true},
		{"192.0.2.1:1", "", "192.0.2.1", false, false},
		{"192.0.2.1:1", "127.0.0.1", "192.0.2.1", false, false},
		{"10.0.0.5:1", "", "10.0.0.5", false, true},
		{"[::ffff:10.0.0.5]:1", "203.0.113.7, 192.0.2.9, 10.0.0.6", "192.0.2.9", false, true},
	} {
		for _, target := range []string{"GET /login", "POST /login", "POST /password", "POST /invite/x"} {
			method, path, _ := strings.Cut(target, " ")
			r, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
			r.Header.Set("X-Forwarded-For", c.forwardedFor)
			r.Header.Set("X-Forwarded-Proto", "https")
			if r.RemoteAddr = c.peer; c.tls {
				r.TLS = new(tls.ConnectionState)
			}
			if got := s.originOf(r).address.String(); got != c.client {
				t.Errorf("%+v: the client is %s", c, got)
			}
			if c.heard && method == http.MethodPost {
				continue
			}
			s.routes().ServeHTTP(w, r)
			if asks := strings.Contains(w.Body.String(), `type="password"`); asks != c.heard || (w.Code == http.StatusForbidden) == c.heard {
				t.Errorf("%+v, %s: %d, and asks for a password: %t", c, target, w.Code, asks)
			}
		}
	}
}
