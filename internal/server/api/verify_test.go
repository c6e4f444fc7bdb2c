package api_test

import (
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/store/kv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// tamper changes a stopped node's store behind its back, with valid checksums.
func tamper(t *testing.T, n *grouptest.Node) {
	db, err := kv.Open(filepath.Join(n.Config.Dir, "data-1", "store-1"), kv.Options{})
	grouptest.Must(t, err)
	batch := db.NewBatch()
	for _, pair := range grouptest.Collect(t, kv.Walk(db, kv.Span{Start: "a", End: "z"})) {
		switch {
		case pair.Key[0] == 'e' && strings.Contains(pair.Value, "original"):
			batch.Set(pair.Key, strings.ReplaceAll(pair.Value, "original", "tampered"))
		case pair.Key[0] == 'i' && strings.Contains(pair.Key, "unindexed"):
			batch.Delete(pair.Key)
		}
	}
	grouptest.Must(t, batch.Commit())
	batch.Close()
	grouptest.Must(t, errors.Join(db.Flush(), db.Close()))
}

func TestVerifyNamesTheMemberAndTheEntryThatDiffer(t *testing.T) {
	g := grouptest.Start(t, 3)
	g.Nodes[0].Write(grouptest.SuffixEntry(), grouptest.Device("edited", directory.Attr("description", "original")), grouptest.Device("unindexed"))
	g.Verify()
	g.Nodes[2].Stop()
	tamper(t, g.Nodes[2])
	g.Nodes[2].Start()
	g.AwaitWell()
	report, err := g.Client().Verify(grouptest.Context(t))
	if err != nil || report.Problems != 2 {
		t.Fatalf("%+v, %v", report, err)
	}
	all := report.Findings[0] + "\n" + report.Findings[1]
	for _, want := range []string{`cn=edited,dc=example,dc=com differs: \w+ on n1, n2; \w+ on n3`, `n3: .*unindexed`} {
		if !regexp.MustCompile(want).MatchString(all) {
			t.Errorf("%q does not match %s", all, want)
		}
	}
}
