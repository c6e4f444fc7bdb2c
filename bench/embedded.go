package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// embedded is a library that replicates, with the writers in its own process.
type embedded interface {
	// leads reports whether this is the master of a group of three voters.
	leads(context.Context) bool
	// write makes write n, and returns once a majority has synced it and it is applied here.
	write(ctx context.Context, n uint32) error
	applied(context.Context) (digest, error)
}

// digest sums up the writes that a member has applied.
type digest struct {
	Count int64
	Sum   uint32
}

// tally is the whole state of a trivial application.
type tally struct {
	mu sync.Mutex
	digest
}

func (t *tally) add(payload []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.digest = digest{t.Count + 1, crc32.Update(t.Sum, crc32.IEEETable, payload)}
}

func (t *tally) applied(context.Context) (digest, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.digest, nil
}

// order asks a child to write for a while or, with no writers, for its state.
type order struct {
	Writers  int
	Duration time.Duration
}

type answer struct {
	Result  benchmark.Result
	Leads   bool
	Applied digest
}

// obey carries out the orders on standard input. An error ends the process, which fails the row.
func obey(ctx context.Context, p part, open func(context.Context, part) (embedded, error)) error {
	system, err := open(ctx, p)
	if err != nil {
		return err
	}
	failed := make(chan error, 1)
	go func() {
		var written atomic.Uint32
		var err error
		for in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); err == nil; {
			var o order
			var a answer
			if err = in.Decode(&o); o.Writers > 0 {
				a.Result, err = benchmark.Drive(ctx, o.Writers, o.Duration, func(int) error { return system.write(ctx, written.Add(1)) })
			} else if err == nil {
				a.Leads = system.leads(ctx)
				a.Applied, err = system.applied(ctx)
			}
			if err == nil {
				err = out.Encode(a)
			}
		}
		failed <- err
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return nil
	}
}

// child gives a process an order, and waits for the answer.
type child func(order) (answer, error)

func (t trial) startChild(ctx context.Context, p part) (*lab.Process, child, error) {
	cmd, profiled, err := t.command(p)
	if err != nil {
		return nil, nil, err
	}
	in, noInput := cmd.StdinPipe()
	out, noOutput := cmd.StdoutPipe()
	if err := errors.Join(noInput, noOutput); err != nil {
		return nil, nil, err
	}
	process, err := t.lab.Start(cmd)
	if err != nil {
		return nil, nil, err
	}
	process.Profiled = profiled
	orders, answers := json.NewEncoder(in), json.NewDecoder(out)
	return process, func(o order) (a answer, err error) {
		ctx, cancel := context.WithTimeout(ctx, o.Duration+time.Minute)
		defer cancel()
		defer context.AfterFunc(ctx, func() { _ = out.Close() })()
		if err = orders.Encode(o); err == nil {
			err = answers.Decode(&a)
		}
		return a, err
	}, nil
}

// embeddedWrites measures a library, with the writers in its master's process.
func embeddedWrites(r role, writers int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		processes, children, err := t.startEmbedded(ctx, r)
		if err != nil {
			return report.Sample{}, err
		}
		var master child
		err = processes.Await(ctx, "a master", func() error {
			for _, master = range children {
				if a, err := master(order{}); err != nil || a.Leads {
					return err
				}
			}
			return errors.New("none has three voters")
		})
		if err != nil {
			return report.Sample{}, err
		}
		var warm, timed answer
		if warm, err = master(order{writers, t.warmUp()}); err != nil {
			return report.Sample{}, errors.Join(err, processes.Died())
		}
		cpu, err := processes.Meter(func() (err error) {
			timed, err = master(order{writers, t.duration()})
			return err
		})
		if err != nil {
			return report.Sample{}, err
		}
		return sampleOf(timed.Result, cpu), processes.Await(ctx, "every member to apply every write", func() error {
			return agree(children, warm.Result.Count+timed.Result.Count)
		})
	}
}

func (t trial) startEmbedded(ctx context.Context, r role) (processes lab.Processes, children []child, err error) {
	peers, err := lab.Addresses(groupSize)
	if err != nil {
		return nil, nil, err
	}
	count := groupSize
	if r == roleInProcess || r == roleLoopback {
		count = 1
	}
	for i := range count {
		process, c, err := t.startChild(ctx, part{Role: r, Dir: t.lab.Path(memberName(i)), Peers: peers, Index: i})
		if err != nil {
			return nil, nil, err
		}
		processes, children = append(processes, process), append(children, c)
	}
	return processes, children, nil
}

func agree(children []child, writes int64) error {
	want := digest{Count: writes}
	for i, c := range children {
		a, err := c(order{})
		if i == 0 {
			want.Sum = a.Applied.Sum
		}
		if err != nil || a.Applied != want {
			return errors.Join(err, fmt.Errorf("%s has %+v, not %+v", memberName(i), a.Applied, want))
		}
	}
	return nil
}
