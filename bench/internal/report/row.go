// Package report turns the samples of a benchmark into verdicts, text and a chart.
//
// Every figure is the median of its rounds, and a ratio is ours over the peer's. A
// row that failed or was skipped has no figures, and never holds. Start at Row.
package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Sample is what one side measured in one round. What does not apply is zero.
type Sample struct {
	// Value is in the row's unit.
	Value    float64
	P50, P99 time.Duration
	// CPU is what the server processes used together, per operation.
	CPU    time.Duration
	Detail string
}

// Samples are one side's rounds.
type Samples []Sample

func (s Samples) median(of func(Sample) float64) float64 {
	if len(s) == 0 {
		return 0
	}
	values := make([]float64, len(s))
	for i, sample := range s {
		values[i] = of(sample)
	}
	slices.Sort(values)
	return (values[(len(s)-1)/2] + values[len(s)/2]) / 2
}

// Median returns the median of each figure, with the last round's detail.
func (s Samples) Median() (m Sample) {
	if len(s) > 0 {
		m.Detail = s[len(s)-1].Detail
	}
	m.Value = s.median(func(s Sample) float64 { return s.Value })
	m.P50 = time.Duration(s.median(func(s Sample) float64 { return float64(s.P50) }))
	m.P99 = time.Duration(s.median(func(s Sample) float64 { return float64(s.P99) }))
	m.CPU = time.Duration(s.median(func(s Sample) float64 { return float64(s.CPU) }))
	return m
}

// Target bounds a row's ratio or, in a row with no peer, its value. The zero Target asks nothing.
type Target struct {
	AtLeast, AtMost float64
	// Tail also asks for a 99th percentile no worse than the peer's.
	Tail bool
}

// Section is a part of the report.
type Section string

// The sections.
const (
	Peers     Section = "peers"
	Reads     Section = "reads"
	Restarted Section = "restarted"
	Guarded   Section = "guarded"
	Million   Section = "million"
	History   Section = "history"
	Huge      Section = "huge"
	Growth    Section = "growth"
	Extras    Section = "extras"
)

// Row is one comparison.
type Row struct {
	Name             string
	Section          Section
	Work, Peer, Unit string
	Target           Target
	// Caveat says how the two sides' work differs.
	Caveat string

	Ours, Theirs Samples
	// Skipped and Failed give the reason why there are no figures.
	Skipped, Failed string
}

func (r Row) measured() bool { return r.Skipped == "" && r.Failed == "" && len(r.Ours) > 0 }

// Score returns what the target bounds.
func (r Row) Score() float64 {
	if r.Peer == "" {
		return r.Ours.Median().Value
	}
	return r.Ours.Median().Value / r.Theirs.Median().Value
}

// Margin returns by what factor the score beats its target; below 1, it misses.
func (r Row) Margin() float64 {
	if r.Target.AtMost > 0 {
		return r.Target.AtMost / r.Score()
	}
	return r.Score() / r.Target.AtLeast
}

func (r Row) tailMisses() bool { return r.Target.Tail && r.Ours.Median().P99 > r.Theirs.Median().P99 }

// Holds reports whether the row was measured and meets its target.
func (r Row) Holds() bool { return r.measured() && r.Margin() >= 1 && !r.tailMisses() }

func (r Row) verdict() string {
	switch {
	case r.Failed != "":
		return "failed"
	case !r.measured():
		return "skipped"
	case r.Target == Target{}:
		return "-"
	case r.Holds():
		return "holds"
	case r.Margin() >= 1:
		return "misses on p99"
	}
	return "misses"
}

func (r Row) scoreText(score float64) string {
	if r.Peer == "" {
		return number(score) + " " + r.Unit
	}
	return number(score) + " ×"
}

func (r Row) targetText() (text string) {
	switch {
	case r.Target.AtLeast > 0:
		text = "≥ " + r.scoreText(r.Target.AtLeast)
	case r.Target.AtMost > 0 && r.Peer == "":
		text = "≤ " + humanize.Commaf(r.Target.AtMost) + " " + r.Unit
	case r.Target.AtMost > 0:
		text = "≤ " + r.scoreText(r.Target.AtMost)
	default:
		return "none"
	}
	if r.Target.Tail {
		text += ", p99 no worse"
	}
	return text
}

// describe gives a side's median with all that was measured beside it.
func (r Row) describe(side Samples) string {
	m := side.Median()
	parts := []string{number(m.Value) + " " + r.Unit}
	if len(side) > 1 {
		low, high := math.Inf(1), math.Inf(-1)
		for _, sample := range side {
			low, high = min(low, sample.Value), max(high, sample.Value)
		}
		parts[0] += fmt.Sprintf(" (%s to %s)", number(low), number(high))
	}
	if m.P99 > 0 {
		parts = append(parts, fmt.Sprintf("p50 %s ms, p99 %s ms", number(m.P50.Seconds()*1e3), number(m.P99.Seconds()*1e3)))
	}
	if m.CPU > 0 {
		parts = append(parts, "CPU "+number(m.CPU.Seconds()*1e6)+" µs each")
	}
	if m.Detail != "" {
		parts = append(parts, m.Detail)
	}
	return strings.Join(parts, "; ")
}

// number keeps three significant digits, which is more than any round repeats.
func number(x float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64) // it parses what it wrote
	return humanize.Commaf(rounded)
}
