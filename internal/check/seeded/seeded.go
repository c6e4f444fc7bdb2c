// Package seeded runs property tests from a fixed seed, which it prints.
//
// So a commit that passes once passes again. To explore, give a test binary
// -rapid.seed=0, which draws a fresh seed, and a large -rapid.checks.
package seeded

import (
	"flag"
	"testing"

	"pgregory.net/rapid"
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

// Check is rapid.Check.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	t.Logf("-rapid.seed=%s", seed)
	rapid.Check(t, property) //nolint:forbidigo // the seed is set above
}
