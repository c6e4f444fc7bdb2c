// Package console serves the web console: people look after their own accounts there, and
// those whom the access rules let look after others.
//
// Every read and write of an entry goes through the guard, as it does for LDAP. A node keeps no
// session, so any node serves any request. Pages are rendered here, work without scripts, and ask nothing of
// any other host. Start at Start; routes.go lists the pages with who may open them.
package console

import (
	"context"
	"crypto/tls"
	"embed"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/net/netutil"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

// Config describes a console.
type Config struct {
	Service *service.Service
	// Guard must stay open for as long as the console does.
	Guard *guard.Guard
	// Listener is plain TCP, and the console closes it.
	Listener net.Listener
	// Certificate is called for every handshake. With it the console speaks only HTTPS.
	Certificate func() (*tls.Certificate, error)
	// Proxies may pass requests on without TLS, and say whose they are.
	Proxies []netip.Prefix
	// URL returns the start of the links that are sent to people.
	URL    func() string
	Logger hclog.Logger
}

// Server is a running console.
type Server struct {
	Config
	http *http.Server
	// ctx ends when Close begins.
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// serving is held shared by each request, so that Close can wait for the last.
	serving sync.RWMutex

	ended   endedSessions
	checkup checkups
}

// maxConnections keeps browsers from taking the file descriptors that LDAP and the store need. Further ones wait.
const maxConnections = 2048

//go:embed assets
var assets embed.FS

// Start serves until Close.
func Start(config Config) *Server {
	s := &Server{Config: config}
	s.ctx, s.stop = context.WithCancel(context.Background())
	origins := http.NewCrossOriginProtection()
	origins.SetDenyHandler(s.public(func(*visit) error {
		return directory.ErrInsufficientAccess.Errorf("this request came from another site")
	}))
	s.http = &http.Server{
		Handler: s.guarded(origins.Handler(s.routes())), BaseContext: func(net.Listener) context.Context { return s.ctx },
		ErrorLog:          config.Logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 2 * time.Minute, WriteTimeout: longPatience + time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	listener := netutil.LimitListener(config.Listener, maxConnections)
	if config.Certificate != nil {
		listener = tls.NewListener(listener, &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return config.Certificate() },
		})
	}
	s.workers.Go(func() { _ = s.http.Serve(listener) }) // It returns only when closed.
	return s
}

// Close gives the requests in progress a moment to finish, and returns when all of the console's goroutines are gone.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 250*time.Millisecond)
	defer cancel()
	lingering := s.http.Shutdown(ctx)
	if s.stop(); lingering != nil {
		_ = s.http.Close() // Those clients are cut off.
	}
	s.serving.Lock()
	defer s.serving.Unlock()
	s.workers.Wait()
}

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

func (s *Server) guarded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.serving.RLock()
		defer s.serving.RUnlock()
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("X-Frame-Options", "DENY")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		// An invitation is in its URL.
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		if s.ctx.Err() != nil {
			http.Error(w, "the node is stopping", http.StatusServiceUnavailable)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// origin is where a request comes from.
type origin struct {
	address netip.Addr
	// confidential is set if it may carry passwords, and secure if the browser speaks HTTPS.
	confidential, secure bool
}

func (s *Server) originOf(r *http.Request) origin {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // The zero address is neither loopback nor a proxy.
	o := origin{address: peer.Addr().Unmap().WithZone(""), secure: r.TLS != nil}
	isProxy := func(a netip.Addr) bool {
		return slices.ContainsFunc(s.Proxies, func(p netip.Prefix) bool { return p.Contains(a) })
	}
	if o.confidential = o.secure || o.address.IsLoopback() || isProxy(o.address); isProxy(o.address) {
		o.secure = o.secure || strings.EqualFold(r.Header.Get("X-Forwarded-Proto"), "https") || strings.HasPrefix(s.URL(), "https:")
	}
	// Each proxy adds whom it has heard from. What stands before the last that we trust, anybody could have written.
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for i := len(hops) - 1; i >= 0 && isProxy(o.address); i-- {
		hop, err := netip.ParseAddr(strings.TrimSpace(hops[i]))
		if err != nil {
			break
		}
		o.address = hop.Unmap().WithZone("")
	}
	return o
}
