// Command bench runs repnode and its peers on the same work, and reports the ratios.
//
// Every result is checked, and an error fails its row. The servers that have no program
// of their own are this one, started again in a role. Start at rows.go.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/report"
)

// options are the command line.
type options struct {
	rows, profile, out, chart, dir, cache string
	rounds                                int
	seconds, scale                        float64
}

func (o options) duration() time.Duration { return time.Duration(o.seconds * float64(time.Second)) }

// warmUp is how long the same load runs before the clock starts.
func (o options) warmUp() time.Duration { return o.duration() / 6 }

// scaled shrinks a number of entries for a smoke test.
func (o options) scaled(n int) int { return max(10, int(float64(n)*o.scale)) }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	// Dying of a closed standard output would leave the folders behind.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	var err error
	if encoded := os.Getenv(roleVariable); encoded != "" {
		err = play(ctx, encoded)
	} else {
		err = run(ctx)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	var o options
	flag.StringVar(&o.rows, "rows", "peers,reads,restarted,guarded,million,history,growth,extras", "the rows or sections to run, by `names` with commas between")
	flag.IntVar(&o.rounds, "rounds", 3, "how often each side is measured")
	flag.Float64Var(&o.seconds, "seconds", 10, "the length of each timed run")
	flag.Float64Var(&o.scale, "scale", 1, "a factor on every number of entries, for smoke tests")
	flag.StringVar(&o.profile, "profile", "", "write CPU profiles of our processes into this `folder`")
	flag.StringVar(&o.out, "out", "", "write the report to this Markdown `file`")
	flag.StringVar(&o.chart, "chart", "", "write the chart to this SVG `file`")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "a `folder` on the disk to measure")
	flag.StringVar(&o.cache, "cache", "", "the `SIZE` for our nodes' --cache, if not the default")
	flag.Parse()
	if flag.NArg() > 0 || o.rounds < 1 || o.seconds <= 0 || o.scale <= 0 {
		return errors.New("there are only flags, and -rounds, -seconds and -scale must be above 0")
	}
	if o.cache != "" && o.profile != "" {
		return errors.New("profiled nodes have the default cache")
	}
	chosen, err := choose(allRows(o), o.rows)
	if err != nil {
		return err
	}
	machine, err := describeMachine(o.dir)
	if err != nil {
		return err
	}
	home, err := lab.New(o.dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, home.Close()) }()
	s, err := newSession(ctx, o, home)
	if err != nil {
		return err
	}
	result := report.Report{Machine: machine + " " + describeVersions(ctx), Settings: describeSettings(o)}
	fmt.Printf("%s\n%s\n\n", result.Machine, result.Settings)
	result.Rows, err = s.runRows(ctx, chosen)
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return errors.Join(err, save(o.out, result.Markdown()), save(o.chart, result.Chart()))
}

// choose returns the rows that are named, by themselves or by their section.
func choose(rows []row, list string) ([]row, error) {
	names := strings.Split(list, ",")
	var known []string
	for _, r := range rows {
		if !slices.Contains(known, string(r.Section)) {
			known = append(known, string(r.Section))
		}
		known = append(known, r.Name)
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("there is no row %q; there are %s", name, strings.Join(known, ", "))
		}
	}
	return slices.DeleteFunc(rows, func(r row) bool {
		return !slices.Contains(names, r.Name) && !slices.Contains(names, string(r.Section))
	}), nil
}

func save(path, text string) error {
	if path == "" {
		return nil
	}
	return os.WriteFile(path, []byte(text), 0o644)
}
