//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
)

const (
	writers = 6
	// writePause keeps the directory of a long soak small enough to check often.
	writePause = 15 * time.Millisecond
	counter    = "cn=counter," + suffix
)

// outcome is what a writer was told.
type outcome uint8

const (
	inDoubt outcome = iota
	acknowledged
	refused
)

// ledger holds the outcome of every write. Write n adds the entry cn=n and increments
// a counter, so one that was applied twice or in part shows too.
type ledger struct {
	mu       sync.Mutex
	outcomes []outcome
}

func (l *ledger) open(ctx context.Context, g *group) error {
	client, err := g.connect(ctx, time.Minute, g.addresses(0)...)
	if err != nil {
		return err
	}
	if _, err = client.Apply(ctx, service.Transaction{Changes: []directory.Change{
		directory.Add(suffix, directory.Attr("objectClass", "organization")),
		directory.Add(counter, directory.Attr("objectClass", "posixGroup"), directory.Attr("gidNumber", "0")),
	}}); err != nil {
		return err
	}
	return l.check(ctx, g)
}

func (l *ledger) note(n int, o outcome) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n < 0 {
		n, l.outcomes = len(l.outcomes), append(l.outcomes, o)
	}
	l.outcomes[n] = o
	return n
}

func (l *ledger) count(of outcome) (n int) {
	for _, o := range l.outcomes {
		if o == of {
			n++
		}
	}
	return n
}

// write starts the writers. Each prefers another node.
func (l *ledger) write(ctx context.Context, g *group) (stop func() error, _ error) {
	writing, cancel := context.WithCancel(ctx)
	var all errgroup.Group
	stop = func() error {
		cancel()
		return all.Wait()
	}
	for i := range writers {
		client, err := g.connect(ctx, 3*time.Second, g.addresses(i)...)
		if err != nil {
			return nil, errors.Join(err, stop())
		}
		all.Go(func() error {
			for ; writing.Err() == nil; time.Sleep(writePause) {
				n := l.note(-1, inDoubt)
				_, err := client.Apply(ctx, service.Transaction{Changes: []directory.Change{
					directory.Add(fmt.Sprintf("cn=%d,%s", n, suffix), directory.Attr("objectClass", "device")),
					directory.Modify(counter, directory.Increment("gidNumber", 1)),
				}})
				switch {
				case err == nil:
					l.note(n, acknowledged)
				case errors.Is(err, host.ErrNoMaster) || errors.Is(err, directory.ErrUnavailable):
					l.note(n, refused)
				case !errors.Is(err, host.ErrUnknownOutcome):
					return fmt.Errorf("write %d: %w", n, err)
				}
			}
			return nil
		})
	}
	return stop, nil
}

func (l *ledger) check(ctx context.Context, g *group) error {
	for _, h := range g.withData() {
		client, err := g.connect(ctx, time.Minute, h.address())
		if err != nil {
			return err
		}
		present, counted := map[int]bool{}, 0
		for entry, err := range client.Search(ctx, directory.Query{Attributes: []string{"cn", "gidNumber"}}, service.Consistency{Linearizable: true}) {
			if err != nil {
				return fmt.Errorf("%s: %w", h.name, err)
			}
			if entry.DN == counter {
				counted, _ = strconv.Atoi(entry.Value("gidNumber"))
			} else if n, err := strconv.Atoi(entry.Value("cn")); err == nil {
				present[n] = true
			}
		}
		if err := l.compare(present, counted); err != nil {
			return fmt.Errorf("%s: %w", h.name, err)
		}
	}
	client, err := g.connect(ctx, time.Minute, g.addresses(0)...)
	if err != nil {
		return err
	}
	report, err := client.Verify(ctx)
	if err == nil && report.Problems > 0 {
		err = fmt.Errorf("verify: %q", report.Findings)
	}
	return err
}

func (l *ledger) compare(present map[int]bool, counted int) error {
	for n, o := range l.outcomes {
		if o == acknowledged && !present[n] {
			return fmt.Errorf("the acknowledged write %d is lost", n)
		} else if o == refused && present[n] {
			return fmt.Errorf("write %d was refused, and is there", n)
		}
	}
	if counted != len(present) {
		return fmt.Errorf("%d writes are there, and the counter is at %d", len(present), counted)
	}
	return nil
}
