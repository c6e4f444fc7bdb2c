package report

import (
	"encoding/xml"
	"strings"
	"testing"
	"time"
)

func values(vs ...float64) (s Samples) {
	for _, v := range vs {
		s = append(s, Sample{Value: v})
	}
	return s
}

func TestMedian(t *testing.T) {
	for want, samples := range map[float64]Samples{0: nil, 2: values(9, 1, 2), 3: values(4, 1, 100, 2)} {
		if got := samples.Median().Value; got != want {
			t.Errorf("the median of %v is %v, want %v", samples, got, want)
		}
	}
}

func TestVerdicts(t *testing.T) {
	slowTail, quickTail := Samples{{Value: 2, P99: time.Second}}, Samples{{Value: 1, P99: time.Millisecond}}
	for i, c := range []struct {
		row  Row
		want string
	}{
		{Row{Peer: "p", Target: Target{AtLeast: 2}, Ours: values(4), Theirs: values(2)}, "holds"},
		{Row{Peer: "p", Target: Target{AtLeast: 2}, Ours: values(3, 3, 90), Theirs: values(2)}, "misses"},
		{Row{Peer: "p", Target: Target{AtMost: 0.5}, Ours: values(1), Theirs: values(4)}, "holds"},
		{Row{Peer: "p", Target: Target{AtMost: 0.5}, Ours: values(3), Theirs: values(4)}, "misses"},
		{Row{Peer: "p", Target: Target{AtLeast: 1, Tail: true}, Ours: slowTail, Theirs: quickTail}, "misses on p99"},
		{Row{Target: Target{AtMost: 512}, Ours: values(600)}, "misses"},
		{Row{Target: Target{AtMost: 512}, Ours: values(100), Failed: "in round 2"}, "failed"},
		{Row{Target: Target{AtMost: 512}, Skipped: "no slapd"}, "skipped"},
		{Row{Peer: "p", Ours: values(1), Theirs: values(1)}, "-"},
	} {
		if got := c.row.verdict(); got != c.want {
			t.Errorf("case %d: got %q, want %q", i, got, c.want)
		}
	}
}

func TestDocuments(t *testing.T) {
	report := Report{Rows: []Row{
		{Name: "a", Section: Peers, Work: "this & that", Peer: "p", Unit: "writes/s", Target: Target{AtLeast: 2}, Ours: values(12345), Theirs: values(1000)},
		{Name: "b", Section: Peers, Work: "unmeasured", Target: Target{AtLeast: 2}, Failed: "two\nlines"},
	}}
	for _, want := range []string{"| 12,300 writes/s | p | 1,000 writes/s | 12.3 × | ≥ 2 × | holds |", "- `b`: two lines\n"} {
		if got := report.Markdown(); !strings.Contains(got, want) {
			t.Errorf("%q is not in:\n%s", want, got)
		}
	}
	chart := report.Chart()
	if err := xml.Unmarshal([]byte(chart), new(struct{})); err != nil || strings.Contains(chart, "unmeasured") || !strings.Contains(chart, "12.3 ×: holds") {
		t.Errorf("%v in:\n%s", err, chart)
	}
}
