package report

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// The chart's layout, in pixels.
const (
	chartWidth  = 960
	chartTop    = 76
	rowHeight   = 40
	targetX     = 620
	perDoubling = 44
	// A bar ends after this many doublings; its label still has the figure.
	doublings = 3
)

// An image cannot know the colour of the page behind it, so the chart brings its own ground.
const chartStyle = `text{font:13px system-ui,sans-serif;fill:#1f2328}.ground{fill:#fff;stroke:#d1d9e0}.small{font-size:11px;fill:#59636e}
.strong{font-weight:600}.grid{stroke:#d1d9e0}.target{stroke:#1f2328;stroke-width:1.5}.holds{fill:#0969da}.misses{fill:#bc4c00}
@media(prefers-color-scheme:dark){text{fill:#f0f6fc}.ground{fill:#0d1117;stroke:#3d444d}.small{fill:#9198a1}
.grid{stroke:#3d444d}.target{stroke:#f0f6fc}.holds{fill:#4493f8}.misses{fill:#f0883e}}`

// Chart returns an SVG image of the measured rows that have a target. Each bar starts at
// its target, on a scale of doublings, so that further right is better in every row.
func (r Report) Chart() string {
	rows := slices.DeleteFunc(slices.Clone(r.Rows), func(row Row) bool { return !row.measured() || row.Target == Target{} })
	bottom := chartTop + len(rows)*rowHeight
	var b strings.Builder
	text := func(x, y int, class, anchor, content string) {
		fmt.Fprintf(&b, `<text x="%d" y="%d" class="%s" text-anchor="%s">%s</text>`+"\n", x, y, class, anchor, html.EscapeString(content))
	}
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", chartWidth, bottom+12)
	fmt.Fprintf(&b, "<title>repnode's ratios against their targets</title>\n<style>%s</style>\n", chartStyle)
	fmt.Fprintf(&b, `<rect class="ground" x="0.5" y="0.5" width="%d" height="%d" rx="6"/>`+"\n", chartWidth-1, bottom+11)
	text(16, 28, "strong", "start", "repnode's ratios against their targets")
	text(16, 46, "small", "start", "A bar shows by what factor a row beats its target, or falls short of it.")
	text(targetX-8, 46, "small", "end", "← falls short")
	text(targetX+8, 46, "small", "start", "beats it →")
	for step := -doublings; step <= doublings; step++ {
		x, class, label := targetX+step*perDoubling, "grid", fmt.Sprintf("%d ×", 1<<max(step, -step))
		if step == 0 {
			class, label = "target", "target"
		}
		fmt.Fprintf(&b, `<line class="%s" x1="%d" x2="%[2]d" y1="%d" y2="%d"/>`+"\n", class, x, chartTop-4, bottom)
		text(x, chartTop-10, "small", "middle", label)
	}
	for i, row := range rows {
		y, class := chartTop+i*rowHeight, "misses"
		if row.Holds() {
			class = "holds"
		}
		text(16, y+17, "", "start", row.Work)
		if row.Peer != "" {
			text(16, y+32, "small", "start", row.Unit+", over those of "+row.Peer)
		}
		length := max(-doublings, min(doublings, math.Log2(row.Margin()))) * perDoubling
		fmt.Fprintf(&b, `<rect class="%s" x="%.1f" y="%d" width="%.1f" height="18"/>`+"\n", class, targetX+min(length, 0), y+11, max(math.Abs(length), 2))
		figures := targetX + doublings*perDoubling + 20
		text(figures, y+17, "strong", "start", row.scoreText(row.Score())+": "+row.verdict())
		text(figures, y+32, "small", "start", "target "+row.targetText())
	}
	return b.String() + "</svg>\n"
}
