package statuspage

import (
	"cmp"
	"fmt"
	"html/template"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

const (
	shownEvents = 15
	// The charts are drawn in a box of this size, and stretched.
	chartWidth, chartHeight = 300, 60
	// thinnest keeps a few records visible in the bar of a long log, in percent.
	thinnest = 1.5
)

// view is what the page shows.
type view struct {
	*pb.GroupStatus
	Title              string
	Problems, Warnings []string
	Level              uint32
	Rows               []memberRow
	Sections           template.HTML
	Charts             []chart
	Events             []eventRow
}

type memberRow struct {
	*pb.MemberStatus
	Bar []segment
	// Offers is its highest level, and Free its disk's space if that is known.
	Offers   uint32
	Free     string
	Priority int
}

// segment is a stretch of a log, in percent of the longest.
type segment struct {
	Kind, Title string
	X, Width    float64
}

type chart struct {
	Title, Now, Peak, Points string
}

type eventRow struct {
	at                      int64
	Ago, Member, Kind, Text string
}

func compose(status *pb.GroupStatus, history []sample, now time.Time) view {
	v := view{GroupStatus: status, Title: cmp.Or(status.GetApplication().GetName(), status.GetSuffix()), Warnings: host.Warnings(status), Level: host.Level(status)}
	var longest uint64
	for _, m := range status.GetMembers() {
		longest = max(longest, m.GetLastVlsn())
	}
	for _, m := range status.GetMembers() {
		row := memberRow{MemberStatus: m, Bar: bar(m, longest), Offers: host.MaxLevel(m), Priority: host.Priority(m)}
		if m.GetDiskTotal() > 0 {
			row.Free = humanize.IBytes(m.GetDiskFree())
		}
		v.Rows = append(v.Rows, row)
		for _, e := range m.GetEvents() {
			ago := humanize.RelTime(time.UnixMicro(e.GetUnixMicros()), now, "ago", "from now")
			v.Events = append(v.Events, eventRow{e.GetUnixMicros(), ago, m.GetName(), e.GetKind(), e.GetText()})
		}
	}
	slices.SortStableFunc(v.Events, func(a, b eventRow) int { return cmp.Compare(b.at, a.at) })
	v.Events = v.Events[:min(len(v.Events), shownEvents)]
	v.Charts = []chart{
		plot("Writes per second", history, now, func(before, s sample) float64 {
			return float64(s.durable-min(s.durable, before.durable)) / max(s.at.Sub(before.at).Seconds(), 0.001)
		}),
		plot("Lag of the slowest node, in records", history, now, func(_, s sample) float64 { return float64(s.lag) }),
	}
	return v
}

func bar(m *pb.MemberStatus, longest uint64) (segments []segment) {
	if !m.GetReachable() {
		return nil
	}
	from, x := uint64(0), 0.0
	for _, part := range []struct {
		kind, title string
		to          uint64
	}{
		{"trimmed", "trimmed", m.GetFirstVlsn() - 1}, {"applied", "applied", m.GetAppliedVlsn()},
		{"durable", "durable", m.GetDurableVlsn()}, {"pending", "not yet durable", m.GetLastVlsn()},
	} {
		if part.to > from {
			width := max(thinnest, (100-3*thinnest)*float64(part.to-from)/float64(longest))
			segments = append(segments, segment{part.kind, fmt.Sprintf("%s: %d to %d", part.title, from+1, part.to), x, width})
			from, x = part.to, x+width
		}
	}
	return segments
}

func plot(title string, history []sample, now time.Time, value func(before, s sample) float64) chart {
	values := make([]float64, len(history))
	for i, s := range history {
		values[i] = value(history[max(0, i-1)], s)
	}
	peak := slices.Max(values)
	var points strings.Builder
	for i, s := range history {
		x := chartWidth * (1 - float64(now.Sub(s.at))/float64(remembered))
		fmt.Fprintf(&points, "%.1f,%.1f ", x, chartHeight-2-(chartHeight-4)*values[i]/max(peak, 1))
	}
	return chart{title, humanize.Comma(int64(values[len(values)-1] + 0.5)), humanize.Comma(int64(peak + 0.5)), points.String()}
}
