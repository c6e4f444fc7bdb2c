// Package doctor looks for what is unsafe or unwell in a cluster, and says how to mend it.
//
// It reads every entry once and writes nothing. No finding holds a secret. Start at Examine.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize/english"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// maxExamples bounds the examples of a finding.
const maxExamples = 5

// examination is one run of all checks.
type examination struct {
	service  *service.Service
	status   *pb.GroupStatus
	view     *store.View
	findings []*pb.Finding
}

// Examine returns the findings, the harmless ones last. The entries are as this node has them.
func Examine(ctx context.Context, s *service.Service) (_ []*pb.Finding, err error) {
	e := &examination{service: s}
	if e.status, err = s.Status(ctx); err != nil {
		return nil, err
	}
	if e.view, err = s.View(ctx, service.Consistency{}); err != nil {
		return nil, err
	}
	defer e.view.Close()
	e.checkNodes(s.Now())
	e.checkSafeguards()
	for _, check := range []func(context.Context) error{e.checkRules, e.checkEntries, e.checkDuplicates, e.checkBook} {
		if err := check(ctx); err != nil {
			return nil, s.ReadError(err)
		}
	}
	harmless := map[bool]int{true: 1}
	slices.SortStableFunc(e.findings, func(a, b *pb.Finding) int { return harmless[a.Harmless] - harmless[b.Harmless] })
	return e.findings, nil
}

func (e *examination) find(check, remedy, format string, args ...any) *pb.Finding {
	f := &pb.Finding{Check: check, Text: host.ValidText(fmt.Sprintf(format, args...)), Remedy: host.ValidText(remedy)}
	e.findings = append(e.findings, f)
	return f
}

// tally counts cases of one kind, and keeps the first few.
type tally struct {
	count    int
	examples []string
}

func (t *tally) add(example string) {
	const longest = 300
	if t.count++; len(t.examples) < maxExamples {
		t.examples = append(t.examples, host.ValidText(example[:min(len(example), longest)]))
	}
}

// report makes a finding of a tally that is not empty. The text follows the count, in the singular or the plural.
func (e *examination) report(t tally, check, remedy, one, many string) *pb.Finding {
	if t.count == 0 {
		return new(pb.Finding)
	}
	f := e.find(check, remedy, "%s", english.Plural(t.count, one, many))
	f.Examples = t.examples
	return f
}

// Quote returns a text as one word of a shell's command.
func Quote(text string) string {
	if text != "" && !strings.ContainsFunc(text, func(r rune) bool {
		return r > 'z' || !unicode.In(r, unicode.L, unicode.Nd) && !strings.ContainsRune("=,._-@/:", r)
	}) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
