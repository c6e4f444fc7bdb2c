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

// One member, with no sockets.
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

// Three members in one process. Give each a Listen address and a Secret in place of
// the Network, and they can run on three machines.
func Example_threeMembers() {
	ctx := context.Background()
	dir, remove := scratch()
	defer remove()
	var network env.Network
	var members []*env.Env
	for _, name := range []string{"a", "b", "c"} {
		config := env.Config{Dir: filepath.Join(dir, name), Name: name, Network: &network}
		if name == "a" {
			config.Bootstrap = &env.Bootstrap{Suffix: "o=tea"}
		} else {
			config.Join = []string{"a"}
		}
		member, err := env.Open(ctx, config)
		check(err)
		defer func() { check(member.Close()) }()
		members = append(members, member)
	}

	// Any member takes a write, and its token lets any other read it.
	token, err := members[1].Apply(ctx, []directory.Change{directory.Add("o=tea", directory.Attr("objectClass", "organization"))})
	check(err)
	entry, err := members[2].Get(ctx, "o=tea", env.After(token))
	check(err)
	fmt.Println(entry.Value("o"))
	// Output: tea
}
