package sim

import (
	"flag"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/repnode/repnode/internal/check/effort"
)

var (
	seeds  = flag.Uint64("seeds", 2000, "how many seeds to run; a tenth of them in a reduced run")
	first  = flag.Uint64("first", 1, "the first seed")
	replay = flag.Uint64("replay", 0, "replay this seed alone, and print its story")
)

func TestSeeds(t *testing.T) {
	if *replay != 0 {
		if _, err := Run(*replay, t.Output()); err != nil {
			t.Fatal(err)
		}
		return
	}
	count := *seeds
	if effort.Reduced() {
		count /= 10
	}
	var (
		next    atomic.Uint64
		mu      sync.Mutex
		total   Stats
		workers sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < count && !t.Failed(); i = next.Add(1) - 1 {
				stats, err := Run(*first+i, nil)
				if err != nil {
					t.Errorf("%v\nreplay it with: go test ./internal/check/sim -run Seeds -replay %d", err, *first+i)
				}
				mu.Lock()
				for i, counter := range counters(&total) {
					*counter += *counters(&stats)[i]
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	t.Logf("seeds %d to %d: %+v", *first, *first+count-1, total)
	for _, counter := range counters(&total) {
		if *counter == 0 && count >= 100 && !t.Failed() {
			t.Fatal("one kind of event never happened")
		}
	}
}

// TestRareSeeds keeps some in which a joiner loses track of nodes that move.
func TestRareSeeds(t *testing.T) {
	for _, seed := range []uint64{332401, 379158, 579338} {
		if _, err := Run(seed, nil); err != nil {
			t.Error(err)
		}
	}
}

func counters(s *Stats) []*int {
	return []*int{
		&s.Steps, &s.Acknowledged, &s.Reads, &s.Elections, &s.Crashes, &s.Wipes, &s.Rollbacks, &s.Restores, &s.MemberChanges,
		&s.Repairs, &s.Abstentions, &s.Upgrades, &s.Downgrades, &s.LevelRefusals, &s.PassOns, &s.Skips, &s.CapRefusals, &s.Yields,
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := range uint64(20) {
		once, _ := Run(seed, nil)
		again, _ := Run(seed, nil)
		if once != again || seen[once.Digest] {
			t.Fatalf("seed %d gave %+v and then %+v; its digest was seen before: %t", seed, once, again, seen[once.Digest])
		}
		seen[once.Digest] = true
	}
}
