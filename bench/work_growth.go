package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/internal/server/benchmark"
	"github.com/repnode/repnode/internal/service"
)

const mebibyte = 1 << 20

// onKept makes a side of work on the fixture's group of that many entries, once it is idle.
func onKept(entries int, work func(context.Context, trial, *repnodeGroup) (report.Sample, error)) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := t.keptGroup(ctx, entries)
		if err == nil {
			err = g.processes.Settle(ctx)
		}
		if err != nil {
			return report.Sample{}, err
		}
		return work(ctx, t, g)
	}
}

func keptLoad(entries int) side {
	return onKept(entries, func(_ context.Context, _ trial, g *repnodeGroup) (report.Sample, error) {
		return g.loaded.seconds(entries), nil
	})
}

// entryCounter counts the people in the LDIF that is written to it.
type entryCounter struct {
	count int
	// window starts with the end of the last write, too short to hold a whole marker.
	window []byte
}

func (c *entryCounter) Write(p []byte) (int, error) {
	const marker = "\ndn: uid="
	c.window = append(c.window, p...)
	c.count += bytes.Count(c.window, []byte(marker))
	c.window = append(c.window[:0], c.window[max(0, len(c.window)-len(marker)+1):]...)
	return len(p), nil
}

func export(entries int) side {
	return onKept(entries, func(ctx context.Context, _ trial, g *repnodeGroup) (report.Sample, error) {
		var out entryCounter
		took, err := timeOn(g.processes, func() error { return g.cli(ctx, &out, "export", "--addr", g.listen[0]) })
		if err == nil && out.count != entries {
			err = fmt.Errorf("the export has %d people, not %d", out.count, entries)
		}
		return took.seconds(entries), err
	})
}

// restore relies on the command to check every file, and checks that the copy is up to date.
func restore(entries int) side {
	return onKept(entries, func(ctx context.Context, t trial, g *repnodeGroup) (report.Sample, error) {
		status, err := g.status(ctx, 1)
		if err != nil {
			return report.Sample{}, err
		}
		var out strings.Builder
		took, err := timeOn(g.processes, func() error { return g.cli(ctx, &out, "restore", "--dir", t.lab.Path("copy"), "--from", g.listen[1]) })
		if want := fmt.Sprintf("to VLSN %d ", status.GetAppliedVlsn()); err == nil && !strings.Contains(out.String(), want) {
			err = fmt.Errorf("the restore says %q, without %q", out.String(), want)
		}
		return took.seconds(entries), err
	})
}

func restart(entries int) side {
	return onKept(entries, func(ctx context.Context, _ trial, g *repnodeGroup) (report.Sample, error) {
		client, err := g.connect(ctx, last)
		if err != nil {
			return report.Sample{}, err
		}
		g.processes[last].Stop()
		began := time.Now()
		if err = g.launch(last); err == nil {
			err = g.converge(ctx)
		}
		if err == nil {
			err = benchmark.Find(ctx, client, people, uint32(entries-1), service.Consistency{Linearizable: true})
		}
		return report.Sample{Value: milliseconds(time.Since(began))}, err
	})
}

// highest returns the largest figure of the members, with all of them as the detail.
func highest(of func(i int) float64) (s report.Sample) {
	var each []string
	for i := range groupSize {
		figure := of(i)
		s.Value, each = max(s.Value, figure), append(each, fmt.Sprintf("%s %.4g", memberName(i), figure))
	}
	s.Detail = strings.Join(each, ", ")
	return s
}

func peakMemory(sizes ...int) side {
	return func(ctx context.Context, t trial) (all report.Sample, _ error) {
		var details []string
		for _, entries := range sizes {
			g, err := t.keptGroup(ctx, entries)
			if err != nil {
				return all, err
			}
			if err := g.readAll(ctx, entries, "*"); err != nil {
				return all, err
			}
			peak := highest(func(i int) float64 { return float64(g.peak(i) / mebibyte) })
			all.Value, details = max(all.Value, peak.Value), append(details, "at "+comma(entries)+": "+peak.Detail)
		}
		all.Detail = strings.Join(details, "; ")
		return all, nil
	}
}

var idleCPU = onKept(0, func(ctx context.Context, t trial, g *repnodeGroup) (report.Sample, error) {
	var before [groupSize]time.Duration
	for i, process := range g.processes {
		before[i] = process.CPU()
	}
	took, err := timeOn(g.processes, func() error { return lab.Sleep(ctx, t.duration()) })
	return highest(func(i int) float64 {
		return 100 * (g.processes[i].CPU() - before[i]).Seconds() / took.elapsed.Seconds()
	}), err
})

var idleMemory = onKept(0, func(ctx context.Context, t trial, g *repnodeGroup) (report.Sample, error) {
	err := errors.Join(lab.Sleep(ctx, t.duration()), g.processes.Died())
	return highest(func(i int) float64 { return float64(g.processes[i].Resident()) / mebibyte }), err
})

func repnodeBulkLoad(entries int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := loadedRepnode(ctx, t, groupSize, entries)
		if err != nil {
			return report.Sample{}, err
		}
		return g.loaded.rate(entries), nil
	}
}

func slapdBulkLoad(entries int) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := configureSlapd(t)
		if err == nil {
			_, err = t.ldif(entries, true)
		}
		if err != nil {
			return report.Sample{}, err
		}
		took, err := timeOn(nil, func() error { return g.slapadd(ctx, entries) })
		if err == nil {
			err = g.launch(0)
		}
		if err == nil {
			err = g.converge(ctx)
		}
		if err != nil {
			return report.Sample{}, err
		}
		return took.rate(entries), g.holds(ctx, entries)
	}
}
