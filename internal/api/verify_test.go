package api_test

import (
	"bytes"
	"errors"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/grouptest"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// tamper changes a stopped node's store behind its back, with valid checksums.
func tamper(t *testing.T, n *grouptest.Node) {
	options := pebbledb.Options(nil, nil, nil)
	options.DisableWAL = true
	db, err := pebble.Open(filepath.Join(n.Config.Dir, "data-1", "store-1"), options)
	grouptest.Must(t, err)
	it, err := db.NewIter(nil)
	grouptest.Must(t, err)
	for it.First(); it.Valid(); it.Next() {
		switch key, value := it.Key(), it.Value(); {
		case key[0] == 'e' && bytes.Contains(value, []byte("original")):
			grouptest.Must(t, db.Set(key, bytes.ReplaceAll(value, []byte("original"), []byte("tampered")), pebble.NoSync))
		case key[0] == 'i' && bytes.Contains(key, []byte("unindexed")):
			grouptest.Must(t, db.Delete(key, pebble.NoSync))
		}
	}
	grouptest.Must(t, errors.Join(it.Close(), db.Flush(), db.Close()))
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
