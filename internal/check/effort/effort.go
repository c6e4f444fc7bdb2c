// Package effort tells a test how much to do. There are three runs:
//
//	go test ./...          everything
//	go test -race ./...    without the variants and the sheer volume that Reduced guards
//	go test -short ./...   the quick loop, which leaves out the tests that call Long as well
package effort

import "testing"

// Reduced reports whether to leave out variants and volume. Under the race detector they
// cost ten times as much, and reach no code that the rest does not.
func Reduced() bool { return raceDetector || quick() }

// Raced reports whether the race detector alone reduces this run.
func Raced() bool { return raceDetector && !quick() }

// Long keeps a test that takes many seconds out of the quick loop.
func Long(t testing.TB) {
	t.Helper()
	if quick() {
		t.Skip("too long for -short")
	}
}

func quick() bool { return testing.Short() } //nolint:forbidigo // the one place that asks
