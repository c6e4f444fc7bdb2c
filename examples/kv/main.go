// Command kv is a replicated key-value server on package engine.
//
// PUT /KEY stores the body, DELETE /KEY removes it, and GET /KEY is linearizable; any node takes them.
// 503 means that nothing was written, and 504 that it may have been. Its HTTP port asks for no credentials.
package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"flag"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/engine"
)

const (
	maxValue = 16 << 20
	patience = 5 * time.Second
)

// table is the replicated state. A command is a method, an escaped key and a value, with a space after the first two.
type table struct {
	mu     sync.RWMutex
	values map[string]string
}

func (t *table) Apply(command engine.Command) ([]byte, error) {
	parts := bytes.SplitN(command.Data, []byte(" "), 3)
	t.mu.Lock()
	defer t.mu.Unlock()
	if key := string(parts[1]); string(parts[0]) == http.MethodPut {
		t.values[key] = string(parts[2])
	} else {
		delete(t.values, key)
	}
	return nil, nil
}

// Snapshot copies the map, but not the values, which never change.
func (t *table) Snapshot() func(io.Writer) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	values := maps.Clone(t.values)
	return func(w io.Writer) error { return gob.NewEncoder(w).Encode(values) }
}

func (t *table) Restore(r io.Reader) error {
	values := map[string]string{}
	if err := gob.NewDecoder(r).Decode(&values); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.values = values
	return nil
}

func (t *table) get(key string) (string, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	value, found := t.values[key]
	return value, found
}

func routes(node *engine.Node, state *table) http.Handler {
	read := func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		if err := node.Barrier(ctx); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		} else if value, found := state.get(url.PathEscape(r.PathValue("key"))); !found {
			http.NotFound(w, r)
		} else {
			w.Header().Set("Content-Type", "application/octet-stream")
			_, _ = io.WriteString(w, value) // the client has gone
		}
	}
	write := func(w http.ResponseWriter, r *http.Request) {
		command := bytes.NewBufferString(r.Method + " " + url.PathEscape(r.PathValue("key")) + " ")
		if _, err := command.ReadFrom(http.MaxBytesReader(w, r.Body, maxValue)); err != nil {
			http.Error(w, "a value has at most 16 MiB: "+err.Error(), http.StatusRequestEntityTooLarge)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		if _, err := node.Propose(ctx, command.Bytes()); errors.Is(err, engine.ErrUnknownOutcome) {
			http.Error(w, err.Error(), http.StatusGatewayTimeout)
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{key...}", read)
	mux.HandleFunc("PUT /{key...}", write)
	mux.HandleFunc("DELETE /{key...}", write)
	return mux
}

func run(ctx context.Context) error {
	state := &table{values: map[string]string{}}
	config := engine.Config{Application: "kv", Machine: state, Logger: hclog.Default()}
	flag.StringVar(&config.Dir, "dir", "", "the data `folder`")
	flag.StringVar(&config.Name, "name", "", "this node's `name` (default: the folder's, or else the host's)")
	flag.StringVar(&config.Listen, "listen", "127.0.0.1:7400", "the `address` for other nodes, and for the command repnode")
	peers := flag.String("peers", "", "the `addresses` of all nodes, with commas, the same on each (default: this one alone)")
	secretFile := flag.String("secret-file", "", "the `file` of the cluster's secret, as \"repnode secret new\" prints it")
	web := flag.String("http", "127.0.0.1:8080", "the `address` for clients")
	flag.Parse()
	secret, err := os.ReadFile(*secretFile)
	if err != nil {
		return errors.New("--secret-file: " + err.Error())
	}
	config.Secret, config.Peers = string(secret), strings.Fields(strings.ReplaceAll(*peers, ",", " "))
	config.Bootstrap = len(config.Peers) == 0
	node, err := engine.Open(ctx, config)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", *web)
	if err != nil {
		return errors.Join(err, node.Close())
	}
	server := &http.Server{Handler: routes(node, state), ReadHeaderTimeout: patience}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case <-ctx.Done():
	case <-node.Done():
	case err = <-failed:
	}
	return cmp.Or(err, node.Err(), server.Close(), node.Close())
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	if stop(); err != nil && !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}
