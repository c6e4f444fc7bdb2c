package main

import (
	"context"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/server/benchmark"
)

func init() { commands = append(commands, newBench) }

const maxBenchWriters = 4096

func newBench() *cobra.Command {
	var (
		writers  int
		duration = span(5 * time.Second)
		asJSON   bool
		// In the order of node.Ack.
		ack = choiceOf("majority", "none", "local", "all")
	)
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the cluster's writes and searches",
		Long: `Measure the cluster's rate and latency: of writes, of local searches, and of
linearizable searches, through the node reached.

It adds entries of 400 bytes below ou=repnode-bench-<random>,<suffix>, and removes
them afterwards, also on Ctrl-C. They are real writes: they compete with the
cluster's other work, and reach its log, watchers and links.`,
		Example: "  repnode bench --addr 127.0.0.1:7401 --writers 16 --duration 10s",
		Args:    cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			if writers < 1 || writers > maxBenchWriters {
				return usagef("--writers must be from 1 to %d", maxBenchWriters)
			}
			return nil
		},
	}
	cmd.Flags().IntVar(&writers, "writers", 64, "`N` clients write at once, and then search at once")
	cmd.Flags().Var(&duration, "duration", "how long each of the three runs lasts")
	cmd.Flags().Var(ack, "ack", "whose disks a write waits for")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		figures, err := benchmark.Measure(ctx, client, benchmark.Options{
			Workers: writers, Duration: time.Duration(duration), Ack: node.Ack(ack.index),
			Progress: func(step string) { say(cmd.ErrOrStderr(), "%s", step) },
		})
		if err != nil {
			return err
		}
		out := benchReport{writers, ack.String(), benchRunOf(figures.Writes), benchRunOf(figures.LocalSearches), benchRunOf(figures.LinearizableSearches)}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), out)
		}
		return out.print(cmd.OutOrStdout())
	})
}

type benchReport struct {
	Writers      int      `json:"writers"`
	Ack          string   `json:"ack"`
	Writes       benchRun `json:"writes"`
	Local        benchRun `json:"local_searches"`
	Linearizable benchRun `json:"linearizable_searches"`
}

type benchRun struct {
	Count int64   `json:"count"`
	Rate  float64 `json:"per_second"`
	P50   float64 `json:"p50_ms"`
	P90   float64 `json:"p90_ms"`
	P99   float64 `json:"p99_ms"`
	Max   float64 `json:"max_ms"`
}

func benchRunOf(r benchmark.Result) benchRun {
	ms := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	return benchRun{r.Count, r.Rate(), ms(r.P50), ms(r.P90), ms(r.P99), ms(r.Max)}
}

func (b benchReport) print(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	line := func(work string, r benchRun) {
		say(table, "%s\t%d\t%.0f\t%.2f ms\t%.2f ms\t%.2f ms\t%.2f ms", work, r.Count, r.Rate, r.P50, r.P90, r.P99, r.Max)
	}
	say(table, "WORK, %d AT ONCE\tCOUNT\tPER SECOND\tP50\tP90\tP99\tMAX", b.Writers)
	line("writes, ack "+b.Ack, b.Writes)
	line("local searches", b.Local)
	line("linearizable searches", b.Linearizable)
	return table.Flush()
}
