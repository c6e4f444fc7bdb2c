// Package seeded runs property tests from a fixed seed, which it prints.
//
// So a commit that passes once passes again. To explore, give a test binary
// -rapid.seed=0, which draws a fresh seed, and a large -rapid.checks.
package seeded

import (
	"flag"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/effort"
)

var seed = flag.Lookup("rapid.seed").Value

// This runs before the command line is parsed, so it only changes the default.
func init() {
	if seed.String() != "0" {
		return
	}
	if err := seed.Set("1"); err != nil {
		panic(err)
	}
}

// fewer makes the race detector's run try as many cases as rapid does with -short, unless a number is given.
var fewer = sync.OnceValue(func() error {
	if checks := flag.Lookup("rapid.checks"); effort.Raced() && checks.Value.String() == checks.DefValue {
		return checks.Value.Set("20")
	}
	return nil
})

// Check is rapid.Check.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if err := fewer(); err != nil {
		t.Fatal(err)
	}
	t.Logf("-rapid.seed=%s", seed)
	rapid.Check(t, property) //nolint:forbidigo // the seed is set above
}
