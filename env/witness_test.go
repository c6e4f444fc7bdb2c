package env_test

import (
	"errors"
	"fmt"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	pb "github.com/repnode/repnode/proto"
)

func firstError[T any](items iter.Seq2[T, error]) error {
	for _, err := range items {
		return err
	}
	return nil
}

func secondOf[T any](_ T, err error) error { return err }

func TestAWitnessRefusesAllThatNeedsTheDirectory(t *testing.T) {
	g := grouptest.Start(t, 3, func(c *env.Config) { c.Witness = c.Name == "n3" })
	w, ctx, token := g.Nodes[2], grouptest.Context(t), g.Nodes[0].Write(grouptest.SuffixEntry())
	for name, err := range map[string]error{
		"Apply":        secondOf(w.Apply(ctx, []directory.Change{grouptest.Device("d")})),
		"Get":          secondOf(w.Get(ctx, grouptest.Suffix, env.After(token))),
		"View":         secondOf(w.View(ctx, env.Linearizable())),
		"Search":       firstError(w.Search(ctx, directory.Query{})),
		"Watch":        firstError(w.Watch(ctx, "", "")),
		"History":      firstError(w.History(ctx, "", env.Selection{})),
		"HistoryStart": secondOf(w.HistoryStart(ctx)),
		"TokenBefore":  secondOf(w.TokenBefore(ctx, time.Now())),
		"Undo":         secondOf(w.Undo(ctx, env.Undo{Undelete: "ada"})),
		"Forget":       w.Forget(ctx, "ada"),
		"Conflicts":    firstError(w.Conflicts(ctx)),
		"Set":          w.Set(ctx, env.DefaultReferences()),
		"PauseLink":    w.PauseLink(ctx, "hq"),
	} {
		if !errors.Is(err, env.ErrWitness) {
			t.Errorf("%s gives %v", name, err)
		}
	}

	// A client that does not know to avoid it gets a refusal, and no data.
	conn, err := g.Client(w).Conn()
	must(t, err)
	admin := pb.NewAdminClient(conn)
	audit, err := admin.Audit(ctx)
	must(t, err)
	export, err := pb.NewDirectoryClient(conn).Export(ctx, new(pb.ExportRequest))
	must(t, err)
	for name, err := range map[string]error{
		"Audit":      secondOf(audit.Recv()),
		"Export":     secondOf(export.Recv()),
		"Examine":    secondOf(admin.Examine(ctx, new(pb.ExamineRequest))),
		"Checkpoint": secondOf(pb.NewReplicationClient(conn).Checkpoint(ctx, new(pb.CheckpointRequest))),
	} {
		if !strings.Contains(fmt.Sprint(err), "is a witness") {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
