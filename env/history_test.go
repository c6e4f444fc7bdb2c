package env_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
)

func TestHistoryAndUndoOnAReplica(t *testing.T) {
	t.Parallel()
	const printer, script = "cn=printer," + grouptest.Suffix, "cn=script," + grouptest.Suffix
	g, ctx := grouptest.Start(t, 2), grouptest.Context(t)
	n := g.Master().Others()[0]
	early := n.Write(grouptest.SuffixEntry())
	if _, err := n.HistoryStart(ctx); !errors.Is(err, env.ErrNoHistory) {
		t.Errorf("while it is off: %v", err)
	}
	n.Write(grouptest.Device("scanner"))
	must(t, n.Set(ctx, env.KeepHistory(time.Hour), env.HistoryLimit(1<<20)))
	start, err := n.HistoryStart(ctx)
	must(t, err)
	added := n.Write(grouptest.Device("printer", directory.Attr("l", "hall")))
	moved, err := n.Apply(ctx, []directory.Change{directory.Modify(printer, directory.ReplaceValues("l", "attic"), directory.AddValues("o", "tea"))}, env.WithAuthor(script))
	must(t, err)

	revisions := grouptest.Collect(t, n.History(ctx, "printer", env.Selection{Since: start}))
	if len(revisions) != 2 || revisions[0].Op != "add" || revisions[0].Token != added {
		t.Fatalf("the history is %+v", revisions)
	}
	last := revisions[1]
	if got := fmt.Sprint(last.Differences); got != "[{l [hall] [attic] false} {o [] [tea] false}]" || last.Author != script || !strings.HasSuffix(last.Origin, " in Go") {
		t.Errorf("the modify is %+v", last)
	}
	for _, then := range []env.ReadOption{env.AtToken(added), env.At(last.Time.Add(-time.Microsecond))} {
		if e, err := n.Get(ctx, printer, then); err != nil || e.Value("l") != "hall" {
			t.Errorf("before the modify: %v, %v", e, err)
		}
	}
	for _, tooEarly := range []env.ReadOption{env.AtToken(early), env.At(time.Time{})} {
		if _, err := n.Get(ctx, printer, tooEarly); !errors.Is(err, env.ErrNoHistory) {
			t.Errorf("before the history: %v", err)
		}
	}
	if token, err := n.TokenBefore(ctx, last.Time); token != added || err != nil {
		t.Errorf("a watch since the modify starts after %s, %v", token, err)
	}

	later := n.Write(directory.Modify(printer, directory.ReplaceValues("l", "cellar")))
	mistake := env.Undo{Selection: env.Selection{Since: start, By: script}}
	result, err := n.Undo(ctx, mistake)
	if !errors.Is(err, env.ErrClash) || len(result.Clashes) != 1 || result.Clashes[0] != (env.Clash{Token: moved, DN: printer, Attribute: "l", Reason: result.Clashes[0].Reason, Later: later}) {
		t.Errorf("with a clash: %+v, %v", result, err)
	}
	mistake.Continue, mistake.DryRun = true, true
	if result, err := n.Undo(ctx, mistake); err != nil || len(result.Changes) != 1 || result.Made != 0 {
		t.Errorf("a dry run: %+v, %v", result, err)
	}
	mistake.DryRun = false
	if result, err := n.Undo(ctx, mistake); err != nil || len(result.Tokens) != 1 || result.Made != 1 {
		t.Errorf("the undo: %+v, %v", result, err)
	}
	if _, err := n.Undo(ctx, env.Undo{Selection: env.Selection{By: script}}); !errors.Is(err, directory.ErrProtocol) {
		t.Errorf("without a time: %v", err)
	}

	n.Write(directory.Delete(printer))
	_, err = n.Undo(ctx, env.Undo{Undelete: printer})
	must(t, err)
	if e, err := n.Get(ctx, printer); err != nil || e.Value("l")+e.Value("o") != "cellar" {
		t.Errorf("after all that: %v, %v", e, err)
	}
	n.Write(directory.Delete(printer))
	must(t, n.Forget(ctx, printer))
	if _, err := n.Undo(ctx, env.Undo{Undelete: printer}); !errors.Is(err, directory.ErrNoSuchEntry) {
		t.Errorf("once it is forgotten: %v", err)
	}
	g.Verify()
}
