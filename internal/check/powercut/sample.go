package powercut

import (
	"slices"
	"testing"

	"github.com/repnode/repnode/internal/check/effort"
)

// Stride is how far apart the faults are that a test tries: 1, or more in a reduced run. The race
// detector makes each restart ten times as dear, and finds the same in all.
func Stride() int {
	if effort.Reduced() {
		return 7
	}
	return 1
}

// Sample returns the faults to try.
func Sample[Fault any](t *testing.T, all []Fault) (chosen []Fault) {
	t.Logf("%d power cuts", len(all))
	for run := range slices.Chunk(all, Stride()) {
		chosen = append(chosen, run[0])
	}
	return chosen
}
