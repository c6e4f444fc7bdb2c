package env_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

func TestAClientsReadsGoOnAtTheNextNodeWithData(t *testing.T) {
	g := grouptest.Start(t, 3, func(c *env.Config) { c.Witness = c.Name == "n3" })
	first, second, witness, ctx := g.Nodes[0], g.Nodes[1], g.Nodes[2], grouptest.Context(t)
	must(t, first.Set(ctx, env.KeepHistory(time.Hour)))
	first.Write(grouptest.SuffixEntry())
	g.AwaitWell()
	searching, listing, alone := g.Client(first, witness, second), g.Client(first, witness, second), g.Client(first)
	nodes := g.Addresses()
	first.Stop()

	if found := grouptest.Collect(t, searching.Search(ctx, directory.Query{}, service.Consistency{At: service.Moment{Time: time.Now()}})); len(found) != 1 {
		t.Errorf("the search finds %v", found)
	}
	changes := 0
	must(t, listing.History(ctx, grouptest.Suffix, service.HistoryFilter{}, service.Consistency{}, func(part *pb.HistoryResponse) error {
		changes += len(part.GetRevisions())
		return nil
	}))
	if changes != 1 {
		t.Errorf("the history has %d changes", changes)
	}
	if err := firstError(alone.Search(ctx, directory.Query{}, service.Consistency{})); !strings.Contains(fmt.Sprint(err), nodes[0]) {
		t.Errorf("with no other node, the search gives %v", err)
	}
}
