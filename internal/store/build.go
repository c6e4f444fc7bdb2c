package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
)

// One step of an index build ends after this many entries or keys, since Apply waits for it.
const (
	buildEntries = 256
	buildKeys    = 4096
)

// builder owns the goroutine that fills new indexes, and rewrites files that hold erased history. Both need room on the disk.
type builder struct {
	work    chan struct{}
	quit    context.CancelFunc
	running sync.WaitGroup
	held    atomic.Bool
	purges  atomic.Bool
}

func newBuilder() *builder { return &builder{work: make(chan struct{}, 1)} }

// start calls step until it reports no more work, after every wake.
func (b *builder) start(step func() (more bool, err error), db *kv.DB) {
	var ctx context.Context
	ctx, b.quit = context.WithCancel(context.Background())
	b.running.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-b.work:
			}
			if b.held.Load() {
				continue
			}
			more, err := step()
			if err != nil {
				db.Fail(fmt.Errorf("build an index: %w", err))
				return
			}
			if more {
				b.wake()
			} else if b.purges.Swap(false) {
				_ = db.Compact(ctx) // The database reports its own faults.
			}
		}
	})
}

// purge has what is deleted taken out of the files.
func (b *builder) purge() {
	b.purges.Store(true)
	b.wake()
}

func (b *builder) wake() {
	select {
	case b.work <- struct{}{}:
	default:
	}
}

func (b *builder) stop() {
	b.quit()
	b.running.Wait()
}

// HoldGrowth stops or resumes the building of indexes.
func (s *Store) HoldGrowth(hold bool) {
	if s.builder.held.Swap(hold) && !hold {
		s.builder.wake()
	}
}

// buildStep indexes the next few entries of the oldest build. Its progress is in
// the same batch as its keys, so a restart or a copy goes on from there.
func (s *Store) buildStep() (more bool, _ error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	st := s.current.Load().state
	if len(st.head.Builds) == 0 {
		return false, nil
	}
	batch := s.db.NewBatch()
	defer batch.Close()
	st.head.Builds = slices.Clone(st.head.Builds)
	build, together := st.head.Builds[0], 1
	// Indexes that were added together are built in one pass.
	for together < len(st.head.Builds) && st.head.Builds[together].Next == build.Next && st.head.Builds[together].Last == build.Last {
		together++
	}
	if err := s.advance(&st, &build, st.head.Builds[:together], batch); err != nil {
		return false, err
	}
	for i := range together {
		st.head.Builds[i].Next = build.Next
	}
	if build.Next > build.Last {
		st.head.Builds = st.head.Builds[together:]
	}
	batch.Set(layout.HeadKey, st.head.Encode())
	if err := batch.Commit(); err != nil {
		return false, err
	}
	return len(st.head.Builds) > 0, s.publish(st)
}

func (s *Store) advance(st *state, build *layout.Build, together []layout.Build, batch *kv.Batch) error {
	var spans []kv.Span
	for _, b := range together {
		if b.Index != layout.BlocksBuild {
			spans = append(spans, b.Index.All())
		}
	}
	t := st.tree(s.db)
	entries, keys := 0, 0
	// One entry's keys may be too many for a batch. Some of them alone do no harm, since the index is not ready.
	var failure error
	set := func(key, value string) {
		if failure == nil {
			batch.Set(key, value)
			if keys++; batch.Size() >= batchBytes {
				failure = batch.CommitPart()
			}
		}
	}
	for e, err := range t.Entries(build.Next) {
		if err != nil {
			return err
		}
		if e.ID > build.Last {
			break
		}
		if entries++; entries > buildEntries || keys > buildKeys {
			build.Next = e.ID
			return nil
		}
		if len(spans) > 0 {
			err = t.IndexKeys(e, func(key string) {
				if slices.ContainsFunc(spans, func(all kv.Span) bool { return all.Holds(key) }) {
					set(key, "")
				}
			})
		}
		if len(spans) < len(together) && err == nil {
			err = t.BlocksOf(e, set)
		}
		if err := cmp.Or(err, failure); err != nil {
			return err
		}
	}
	build.Next = build.Last + 1
	return nil
}
