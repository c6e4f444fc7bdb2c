package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Report is a whole run.
type Report struct {
	// Machine and Settings are a sentence each.
	Machine, Settings string
	Rows              []Row
}

// String returns the row as a few lines for a terminal.
func (r Row) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s\n", r.Name, r.Work)
	if !r.measured() {
		return b.String() + fmt.Sprintf("  %s: %s\n", r.verdict(), cmp.Or(r.Failed, r.Skipped))
	}
	fmt.Fprintf(&b, "  ours    %s\n", r.describe(r.Ours))
	if r.Peer != "" {
		fmt.Fprintf(&b, "  beside  %s: %s\n", r.Peer, r.describe(r.Theirs))
	}
	if r.Caveat != "" {
		fmt.Fprintf(&b, "  note    %s\n", r.Caveat)
	}
	fmt.Fprintf(&b, "  result  %s", r.scoreText(r.Score()))
	if r.Target != (Target{}) {
		fmt.Fprintf(&b, ", target %s: %s", r.targetText(), strings.ToUpper(r.verdict()))
	}
	return b.String() + "\n"
}

// Markdown returns the machine, and a table for each section that has rows.
func (r Report) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "## Machine\n\n%s\n\n%s\n", r.Machine, r.Settings)
	titles := map[Section]string{
		Peers: "Beside the peers", Reads: "Daily reads", Restarted: "After a restart", Guarded: "With safeguards", Million: "A million people",
		History: "History", Growth: "Growth", Extras: "Without a target", Huge: "Ten million people",
	}
	for _, section := range []Section{Peers, Reads, Restarted, Guarded, Million, History, Growth, Extras, Huge} {
		rows := slices.DeleteFunc(slices.Clone(r.Rows), func(row Row) bool { return row.Section != section })
		if len(rows) == 0 {
			continue
		}
		fmt.Fprintf(&b, "\n## %s\n\n| Row | Work | repnode | Beside | Its figures | Ratio | Target | Verdict |\n|---|---|---|---|---|---|---|---|\n", titles[section])
		for _, row := range rows {
			fmt.Fprintf(&b, "| %s |\n", strings.Join(row.cells(), " | "))
		}
		b.WriteString(notes(rows))
	}
	return b.String()
}

func (r Row) cells() []string {
	ours, theirs, ratio := "-", "-", "-"
	if r.measured() {
		if ours = r.describe(r.Ours); r.Peer != "" {
			theirs, ratio = r.describe(r.Theirs), r.scoreText(r.Score())
		}
	}
	return []string{"`" + r.Name + "`", r.Work, ours, cmp.Or(r.Peer, "-"), theirs, ratio, r.targetText(), r.verdict()}
}

// notes lists each caveat and reason once, after the names of the rows that share it.
func notes(rows []Row) (list string) {
	var order []string
	names := map[string][]string{}
	for _, row := range rows {
		note := strings.Join(strings.Fields(cmp.Or(row.Failed, row.Skipped, row.Caveat)), " ")
		if note == "" {
			continue
		}
		if names[note] == nil {
			order = append(order, note)
		}
		names[note] = append(names[note], "`"+row.Name+"`")
	}
	for _, note := range order {
		list += fmt.Sprintf("\n- %s: %s", strings.Join(names[note], ", "), note)
	}
	if list != "" {
		list += "\n"
	}
	return list
}
