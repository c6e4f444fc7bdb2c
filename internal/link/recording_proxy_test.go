package link_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/repnode/repnode/internal/check/grouptest"
)

// recordingProxy relays a provider's answers, keeps them, and can cut a connection in the middle of one.
type recordingProxy struct {
	server
	t        *testing.T
	listener net.Listener

	mu          sync.Mutex
	connections int
	relayed     []byte
	cutAt       string
	altered     func([]byte) []byte
}

func newRecordingProxy(t *testing.T, to server) *recordingProxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	tp := &recordingProxy{server: to, t: t, listener: listener}
	var running sync.WaitGroup
	running.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			running.Go(func() { tp.relay(near, strings.TrimPrefix(to.urls()[0], "ldap://")) })
		}
	})
	t.Cleanup(func() {
		must(t, listener.Close())
		running.Wait()
	})
	return tp
}

func (tp *recordingProxy) urls() []string { return []string{"ldap://" + tp.listener.Addr().String()} }

func (tp *recordingProxy) relay(near net.Conn, address string) {
	var asking sync.WaitGroup
	defer asking.Wait()
	defer func() { _ = near.Close() }()
	// A persistent search would outlast the test.
	defer context.AfterFunc(tp.t.Context(), func() { _ = near.Close() })()
	far, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	asking.Go(func() {
		_, _ = io.Copy(far, near) // Either end may hang up.
		_ = far.Close()
	})
	tp.mu.Lock()
	tp.connections++
	tp.mu.Unlock()
	_, _ = io.Copy(tapped{tp, near}, far)
}

type tapped struct {
	*recordingProxy
	near net.Conn
}

func (w tapped) Write(data []byte) (int, error) {
	w.mu.Lock()
	if w.altered != nil {
		data = w.altered(data)
	}
	w.relayed = append(w.relayed, data...)
	cutAt := w.cutAt
	w.mu.Unlock()
	if before, _, found := bytes.Cut(data, []byte(cutAt)); found && cutAt != "" {
		n, _ := w.near.Write(before)
		return n, io.ErrClosedPipe
	}
	return w.near.Write(data)
}

// cut ends every connection on which the provider says this text, just before it does.
func (tp *recordingProxy) cut(text string) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.cutAt = text
}

// alter has what the provider says edited, to text of the same length.
func (tp *recordingProxy) alter(edit func([]byte) []byte) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.altered = edit
}

// anyAnswer is the byte that every LDAP message starts with.
const anyAnswer = "\x30"

func (tp *recordingProxy) forget() {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.relayed = nil
}

// awaitAnswer waits until the provider has said something that is not forgotten.
func (tp *recordingProxy) awaitAnswer() {
	tp.t.Helper()
	grouptest.Eventually(tp.t, "the provider to answer", func() bool {
		tp.mu.Lock()
		defer tp.mu.Unlock()
		return len(tp.relayed) > 0
	})
}

// rounds returns what the provider says during some whole rounds of a link that connects for each.
func (tp *recordingProxy) rounds(count int) string {
	tp.t.Helper()
	tp.mu.Lock()
	until := tp.connections + count + 1
	tp.relayed = nil
	tp.mu.Unlock()
	var said string
	grouptest.Eventually(tp.t, "more rounds", func() bool {
		tp.mu.Lock()
		defer tp.mu.Unlock()
		said = string(tp.relayed)
		return tp.connections >= until
	})
	return said
}

// saw reports whether the provider has said a text that is not forgotten.
func (tp *recordingProxy) saw(text string) bool {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	return bytes.Contains(tp.relayed, []byte(text))
}
