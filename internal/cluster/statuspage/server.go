// Package statuspage serves a member's status page, its metrics and its health checks.
//
// It is read-only, needs no credentials, and so shows no entries and no secrets. The
// page is rendered here, by html/template, and asks nothing of any other host.
// Start at Start.
package statuspage

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

//go:embed page.html page.css page.js
var assets embed.FS

var templates = template.Must(template.ParseFS(assets, "page.html"))

// Server is a running HTTP server.
type Server struct {
	// member is nil until Attach, and waiting then says why.
	member  atomic.Pointer[member]
	waiting atomic.Pointer[error]

	registry *prometheus.Registry
	http     *http.Server
	ctx      context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// member is what the routes need of a node that has opened.
type member struct {
	host    *host.Host
	monitor *monitor
	Extension
}

// Extension is what an application adds. Each function may be nil.
type Extension struct {
	Collectors []prometheus.Collector
	// Problems takes the place of host.Problems.
	Problems func(status *pb.GroupStatus, durable uint64) []string
	// Sections returns more of the page, and Emit sends more series.
	Sections func(*pb.GroupStatus) (template.HTML, error)
	Emit     func(Emitter, *pb.GroupStatus)
}

// Start serves on a listener, which it then owns. Until Attach, the node counts as live but not ready.
func Start(listener net.Listener, logger hclog.Logger) *Server {
	server := &Server{registry: prometheus.NewRegistry()}
	server.ctx, server.stop = context.WithCancel(context.Background())
	server.Waiting("opening the data folder")
	routes := http.NewServeMux()
	routes.HandleFunc("GET /{$}", server.attached((*member).page))
	routes.Handle("GET /page.css", http.FileServerFS(assets))
	routes.Handle("GET /page.js", http.FileServerFS(assets))
	routes.Handle("GET /metrics", metrics(server))
	routes.HandleFunc("GET /livez", server.live)
	routes.HandleFunc("GET /readyz", server.attached((*member).ready))
	server.http = &http.Server{
		Handler: guarded(routes), ErrorLog: logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	server.workers.Go(func() { _ = server.http.Serve(listener) }) // it returns only when closed
	return server
}

// Waiting sets what /readyz says until Attach.
func (s *Server) Waiting(reason string) { s.waiting.Store(new(errors.New(reason))) }

// Attach starts showing a node that has opened.
func (s *Server) Attach(opened *host.Host, more Extension) {
	if s.registry.MustRegister(more.Collectors...); more.Problems == nil {
		more.Problems = host.Problems
	}
	m := &member{opened, &monitor{ctx: s.ctx, host: opened}, more}
	s.member.Store(m)
	s.workers.Go(m.monitor.run)
}

func (s *Server) attached(handle func(*member, http.ResponseWriter, *http.Request)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if m := s.member.Load(); m != nil {
			handle(m, w, r)
		} else {
			verdict(w, *s.waiting.Load())
		}
	}
}

func (s *Server) live(w http.ResponseWriter, _ *http.Request) {
	var stopped error
	if m := s.member.Load(); m != nil {
		stopped = m.host.Node().Err()
	}
	verdict(w, stopped)
}

// Close stops the server, and waits for it.
func (s *Server) Close() {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close() // a client that lingers is cut off
	}
	s.workers.Wait()
}

func guarded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

func (m *member) page(w http.ResponseWriter, _ *http.Request) {
	status, history, err := m.monitor.look()
	var html bytes.Buffer
	var sections template.HTML
	if err == nil && m.Sections != nil {
		sections, err = m.Sections(status)
	}
	if err == nil {
		v := compose(status, history, time.Now())
		// Under load no member is level with this instant; being level with the last look is well.
		v.Problems, v.Sections = m.Problems(status, min(host.Durable(status), history[max(0, len(history)-2)].durable)), sections
		err = templates.Execute(&html, v)
	}
	if err != nil {
		verdict(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = html.WriteTo(w) // the client has gone
}

// ready takes ?max-lag=30s, or ?max-lag=0 to stay ready while there is no master.
func (m *member) ready(w http.ResponseWriter, r *http.Request) {
	maxLag := host.ReadyLag
	if text := r.URL.Query().Get("max-lag"); text != "" {
		var err error
		if maxLag, err = time.ParseDuration(text); err != nil || maxLag < 0 {
			http.Error(w, "max-lag must be a time such as 30s, or 0 for no limit", http.StatusBadRequest)
			return
		}
	}
	verdict(w, m.host.Ready(maxLag))
}

func verdict(w http.ResponseWriter, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ok") // the client has gone
}
