//go:build linux

package main

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/released"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

// TestUpgrades runs the scripts that mix this program with the released one, which they call $OLD.
func TestUpgrades(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it builds a second program")
	}
	t.Parallel()
	old, finishLoad := released.Build(t), new(func())
	t.Run("the manual", func(t *testing.T) {
		t.Parallel()
		script := read(t, "testdata", "manual", "upgrade.sh") + recipes(t, "operations.md", "sh run upgrade")
		runScript(t, fmt.Sprintf("ln -s %q old-repnode\n", old)+onLoopback(t, script))
	})
	runScripts(t, "testdata/upgrades", map[string]scriptCommand{
		"released":  func(ts *testscript.TestScript, _ bool, _ []string) { ts.Setenv("OLD", old) },
		"underload": func(ts *testscript.TestScript, _ bool, args []string) { *finishLoad = underLoad(ts, args) },
		"endload":   func(*testscript.TestScript, bool, []string) { (*finishLoad)() },
		"bloat":     bloat,
	})
}

// underload LDAP-ADDRESS… attaches a slapd consumer to the nodes, and writes through $ALL until
// the script says "endload". Then no write must have failed, and the nodes and slapd must hold them all.
func underLoad(ts *testscript.TestScript, providers []string) (finish func()) {
	t := scriptT(ts)
	var syncrepl string
	for i, address := range providers {
		syncrepl += fmt.Sprintf("syncrepl rid=%d provider=ldap://%s type=refreshAndPersist retry=\"1 +\" searchbase=%q bindmethod=simple binddn=%q credentials=secret\n",
			i+1, address, grouptest.Suffix, "cn=admin,"+grouptest.Suffix)
	}
	// Without the module slapd refuses a locked account for ever, and gets only what a refresh happens to send before it.
	consumer := slapdtest.Start(t, slapdtest.Config{Global: "moduleload ppolicy", Database: "dbnosync\nindex entryUUID,entryCSN eq\n" + syncrepl})
	secrets, err := secret.Parse(ts.ReadFile(".config/repnode/secret"))
	ts.Check(err)
	config, err := secrets.TLS()
	ts.Check(err)
	pool := transport.NewPool(config, nil)
	ts.Defer(pool.Close)
	client, err := api.Connect(grouptest.Context(t), pool, strings.Split(ts.Getenv("ALL"), ","), grouptest.Patience/2)
	ts.Check(err)

	var stop atomic.Bool
	var written int
	failure := make(chan error, 1)
	go func() {
		var err error
		for ; err == nil && !stop.Load(); written++ {
			_, err = client.Apply(t.Context(), service.Transaction{Changes: []directory.Change{grouptest.Device(fmt.Sprint("load", written))}})
			time.Sleep(5 * time.Millisecond)
		}
		failure <- err
	}()
	ts.Defer(func() { stop.Store(true) })
	return func() {
		stop.Store(true)
		ts.Check(<-failure)
		ts.Check(ts.Exec("repnode", "search", "--linearizable", "(cn=load*)", "1.1"))
		if found := strings.Count(ts.ReadFile("stdout"), "dn: "); found != written {
			ts.Fatalf("the nodes hold %d of %d writes", found, written)
		}
		waitFor(ts, "slapd to hold every write", func() bool { return strings.Count(consumer.Tool("slapcat"), "dn: cn=load") == written })
		ts.Logf("%d writes", written)
	}
}

// bloat FILE writes changes that only level 1 accepts: an entry of 120 MiB, and a name of 64 KiB.
func bloat(ts *testscript.TestScript, _ bool, args []string) {
	var text strings.Builder
	modify := "dn: cn=big0," + grouptest.Suffix + "\nchangetype: modify\n"
	for i := range 8 {
		fmt.Fprintf(&text, "%sadd: description\ndescription: %d%s\n\n", modify, i, strings.Repeat("x", 15<<20))
	}
	fmt.Fprintf(&text, "%sadd: %s\n%[2]s: value\n", modify, "description;x-"+strings.Repeat("a", 64<<10))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text.String()), 0o600))
}
