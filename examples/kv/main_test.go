//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/server/api"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the faults and the requests")
	faults = flag.Int("faults", 8, "how many faults to cause")
)

var must = grouptest.Must

// TestMain makes the test's own program the server, for the processes that it starts.
func TestMain(m *testing.M) {
	if os.Getenv("KV_SERVE") != "" {
		flag.CommandLine = flag.NewFlagSet("kv", flag.ExitOnError)
		main()
		return
	}
	os.Exit(m.Run())
}

type server struct {
	t        *testing.T
	dir, url string
	args     []string
	process  *exec.Cmd
}

func (s *server) start() {
	s.process = exec.CommandContext(s.t.Context(), os.Args[0], s.args...)
	s.process.Env, s.process.Stderr = append(os.Environ(), "KV_SERVE=1"), s.t.Output()
	must(s.t, s.process.Start())
}

func (s *server) kill() {
	_ = s.process.Process.Kill() // it may have ended with the test
	_ = s.process.Wait()         // it was killed
}

// ask returns the status code, which is 503 if the request was never sent and 504 if no answer came.
func (s *server) ask(method, key, value string) (code int, body string) {
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.url+key, strings.NewReader(value))
	if err != nil {
		return 0, err.Error()
	}
	request.Close = true
	response, err := (&http.Client{Timeout: 2 * patience}).Do(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return http.StatusServiceUnavailable, ""
	} else if err != nil {
		return http.StatusGatewayTimeout, ""
	}
	text, err := io.ReadAll(response.Body)
	if errors.Join(err, response.Body.Close()) != nil {
		return http.StatusGatewayTimeout, ""
	}
	return response.StatusCode, string(text)
}

func (s *server) await(method, key, value string) (body string) {
	grouptest.Eventually(s.t, method+" at "+s.url, func() bool {
		var code int
		code, body = s.ask(method, key, value)
		return code == http.StatusOK
	})
	return body
}

func startThree(t *testing.T, peers []string) (servers []*server) {
	dir := t.TempDir()
	secret := filepath.Join(dir, "secret")
	must(t, os.WriteFile(secret, []byte(grouptest.Secret+"\r\n"), 0o600))
	for i, address := range peers {
		name, web := fmt.Sprint("n", i+1), loopback.FreeAddress(t)
		s := &server{t: t, dir: filepath.Join(dir, name), url: "http://" + web + "/"}
		s.args = []string{"--dir", s.dir, "--name", name, "--listen", address, "--peers", strings.Join(peers, ","), "--secret-file", secret, "--http", web}
		s.start()
		t.Cleanup(s.kill)
		servers = append(servers, s)
	}
	awaitVoters(t, peers)
	return servers
}

// awaitVoters waits until the cluster can spare any one node.
func awaitVoters(t *testing.T, peers []string) {
	client, err := api.Connect(grouptest.Context(t), grouptest.Pool(t), peers, grouptest.Patience/2)
	must(t, err)
	grouptest.Eventually(t, "three voters", func() bool {
		status, err := client.Status(t.Context())
		return err == nil && len(status.GetMembers()) == 3 && !host.Joining(status) && len(host.Problems(status, 0)) == 0
	})
}

// request is a write, or with no value a read.
type request struct{ key, value string }

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			byKey[op.Input.(request).key] = append(byKey[op.Input.(request).key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		if written := input.(request).value; written != "" {
			return true, written
		}
		return state == output, state
	},
}

// history records what clients were told.
type history struct {
	began time.Time
	mu    sync.Mutex
	ops   []porcupine.Operation
	// doubtful holds the writes whose outcome is unknown, by value.
	doubtful map[string]porcupine.Operation
}

func (h *history) try(s *server, r request) {
	op, method := porcupine.Operation{Input: r, Call: int64(time.Since(h.began))}, http.MethodPut
	if r.value == "" {
		method = http.MethodGet
	}
	code, body := s.ask(method, r.key, r.value)
	op.Output, op.Return = body, int64(time.Since(h.began))
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case code == http.StatusOK:
		h.ops = append(h.ops, op)
	case code == http.StatusNotFound:
		op.Output = ""
		h.ops = append(h.ops, op)
	case code == http.StatusGatewayTimeout && r.value != "":
		op.Return = math.MaxInt64
		h.doubtful[r.value] = op
	}
}

func (h *history) size() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.ops)
}

// whole returns the operations, with the doubtful writes that somebody has read. The others could stand at the very end.
func (h *history) whole() []porcupine.Operation {
	for _, op := range h.ops {
		if write, doubted := h.doubtful[op.Output.(string)]; doubted {
			h.ops = append(h.ops, write)
			delete(h.doubtful, op.Output.(string))
		}
	}
	return h.ops
}

func TestItIsLinearizableUnderFaults(t *testing.T) {
	effort.Long(t)
	t.Logf("-seed %d", *seed)
	peers := []string{loopback.FreeAddress(t), loopback.FreeAddress(t), loopback.FreeAddress(t)}
	servers, h := startThree(t, peers), &history{began: time.Now(), doubtful: map[string]porcupine.Operation{}}
	const oddKey, oddValue = "tea%20pot/%FF", "two\x00 words\n"
	servers[0].await(http.MethodPut, oddKey, oddValue)
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for client := range 6 {
		clients.Go(func() {
			for i, random := 0, rand.New(rand.NewPCG(*seed, uint64(client))); ctx.Err() == nil; i++ {
				r := request{key: fmt.Sprint("k", random.IntN(3))}
				if random.IntN(2) == 0 {
					r.value = fmt.Sprint(client, "-", i)
				}
				h.try(servers[client%3], r)
				time.Sleep(2 * time.Millisecond)
			}
		})
	}
	progress := func() {
		goal := h.size() + 100
		grouptest.Eventually(t, "more answers", func() bool { return h.size() > goal })
	}
	random := rand.New(rand.NewPCG(*seed, 99))
	for i := range *faults {
		progress()
		switch s := servers[random.IntN(3)]; i % 4 {
		case 0:
			s.kill()
			progress()
			s.start()
		case 1:
			must(t, s.process.Process.Signal(syscall.SIGSTOP))
			progress()
			must(t, s.process.Process.Signal(syscall.SIGCONT))
		case 2:
			s.kill()
			must(t, os.RemoveAll(s.dir))
			s.start()
			s.await(http.MethodGet, oddKey, "")
		case 3:
			for _, s := range servers {
				s.kill()
			}
			for _, s := range servers {
				s.start()
			}
		}
		awaitVoters(t, peers)
	}
	progress()
	stop()
	clients.Wait()
	for _, s := range servers {
		if got := s.await(http.MethodGet, oddKey, ""); got != oddValue {
			t.Errorf("%s has %q", s.url, got)
		}
	}
	ops := h.whole()
	if t.Logf("%d operations", len(ops)); !porcupine.CheckOperations(registers, ops) {
		t.Fatal("the history is not linearizable")
	}
	written := ops[slices.IndexFunc(ops, func(op porcupine.Operation) bool { return op.Input.(request).value != "" && op.Return < math.MaxInt64 })]
	end := int64(time.Since(h.began))
	if stale := (porcupine.Operation{Input: request{key: written.Input.(request).key}, Output: "", Call: end, Return: end + 1}); porcupine.CheckOperations(registers, append(ops, stale)) {
		t.Error("a read that misses every write passes too")
	}
}

func TestItHasUnder200Lines(t *testing.T) {
	source, err := os.ReadFile("main.go")
	if must(t, err); bytes.Count(source, []byte("\n")) >= 200 {
		t.Error("an example should be read in one go")
	}
}
