package engine_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/repnode/repnode/engine"
)

// notes is a list to which each command adds a line.
type notes struct {
	mu    sync.Mutex
	lines []string
}

func (n *notes) Apply(command engine.Command) ([]byte, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lines = append(n.lines, string(command.Data))
	return fmt.Append(nil, "line ", len(n.lines)), nil
}

func (n *notes) Snapshot() func(io.Writer) error {
	lines := n.read()
	return func(w io.Writer) error { return json.NewEncoder(w).Encode(lines) }
}

func (n *notes) Restore(r io.Reader) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lines = nil
	return json.NewDecoder(r).Decode(&n.lines)
}

func (n *notes) read() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.lines)
}

// A cluster of three within one process, as a test would start it.
func ExampleNetwork() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "notes")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	network := new(engine.Network)
	nodes, states := map[string]*engine.Node{}, map[string]*notes{}
	for _, name := range []string{"a", "b", "c"} {
		states[name] = new(notes)
		config := engine.Config{Dir: filepath.Join(dir, name), Name: name, Network: network, Machine: states[name], Bootstrap: name == "a"}
		if name != "a" {
			config.Join = []string{"a"}
		}
		node, err := engine.Open(ctx, config)
		check(err)
		defer func() { check(node.Close()) }()
		nodes[name] = node
	}

	result, err := nodes["b"].Propose(ctx, []byte("buy tea"))
	check(err)
	check(nodes["c"].Barrier(ctx))
	fmt.Println(string(result.Value), states["c"].read())
	// Output: line 1 [buy tea]
}
