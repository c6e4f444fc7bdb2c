package env_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// scratch returns a temporary folder, and a function that removes it.
func scratch() (string, func()) {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	return dir, func() { check(os.RemoveAll(dir)) }
}

// One node, with no sockets.
func Example() {
	ctx := context.Background()
	dir, remove := scratch()
	defer remove()
	e, err := env.Open(ctx, env.Config{Dir: dir, Bootstrap: &env.Bootstrap{Suffix: "o=tea"}})
	check(err)
	defer func() { check(e.Close()) }()
	_, err = e.Apply(ctx, []directory.Change{
		directory.Add("o=tea", directory.Attr("objectClass", "organization")),
		directory.Add("uid=assam,o=tea", directory.Attr("objectClass", "account")),
	})
	check(err)
	for entry, err := range e.Search(ctx, directory.Query{Filter: "(uid=ASSAM)"}) {
		check(err)
		fmt.Println(entry.DN)
	}
	// Output: uid=assam,o=tea
}

// Three nodes in one process. Give each a Listen address and a Secret in place of
// the Network, and they can run on three machines.
func Example_threeNodes() {
	ctx := context.Background()
	dir, remove := scratch()
	defer remove()
	var network env.Network
	var nodes []*env.Env
	for _, name := range []string{"a", "b", "c"} {
		config := env.Config{Dir: filepath.Join(dir, name), Name: name, Network: &network}
		if name == "a" {
			config.Bootstrap = &env.Bootstrap{Suffix: "o=tea"}
		} else {
			config.Join = []string{"a"}
		}
		node, err := env.Open(ctx, config)
		check(err)
		defer func() { check(node.Close()) }()
		nodes = append(nodes, node)
	}

	// Any node takes a write, and its token lets any other read it.
	token, err := nodes[1].Apply(ctx, []directory.Change{directory.Add("o=tea", directory.Attr("objectClass", "organization"))})
	check(err)
	entry, err := nodes[2].Get(ctx, "o=tea", env.After(token))
	check(err)
	fmt.Println(entry.Value("o"))
	// Output: tea
}

// A watch from a token misses nothing after it, whenever it starts.
func ExampleEnv_Watch() {
	ctx := context.Background()
	dir, remove := scratch()
	defer remove()
	e, err := env.Open(ctx, env.Config{Dir: dir, Bootstrap: &env.Bootstrap{Suffix: "o=tea"}})
	check(err)
	defer func() { check(e.Close()) }()
	token, err := e.Apply(ctx, []directory.Change{directory.Add("o=tea", directory.Attr("objectClass", "organization"))})
	check(err)
	_, err = e.Apply(ctx, []directory.Change{directory.Add("uid=assam,o=tea", directory.Attr("objectClass", "account"))})
	check(err)
	for event, err := range e.Watch(ctx, token, "") {
		check(err)
		fmt.Println(event.Changes[0].DN)
		break
	}
	// Output: uid=assam,o=tea
}
