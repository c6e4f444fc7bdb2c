package rollback

import (
	"errors"
	"testing"

	"github.com/repnode/repnode/vlsn"
)

func TestVerify(t *testing.T) {
	for tail, want := range map[Tail]Verdict{
		{Matched: true, Diverged: 10, Durable: 9, Last: 9}:                 Stream,
		{Matched: true, Diverged: 8, Durable: 7, Last: 9}:                  Truncate,
		{Matched: true, Diverged: 8, Durable: 7, Last: 9, Transactions: 1}: SaveAndTruncate,
		{Matched: true, Diverged: 7, Durable: 7, Last: 9, Transactions: 1}: Refuse,
		{Diverged: 7, Durable: 7, Last: 9}:                                 Refuse,
		{Diverged: 8, Durable: 7, Last: 9}:                                 SaveAndRestore,
		{Diverged: 10, Durable: 9, Last: 9}:                                SaveAndRestore,
	} {
		if got := Verify(tail); got != want {
			t.Errorf("%+v: verdict %d, want %d", tail, got, want)
		}
	}
}

var errFull = errors.New("the disk is full")

// fullDisk is a log of one transaction that is not durable, and a Saver that fails.
type fullDisk struct{ truncated bool }

func (*fullDisk) Last() vlsn.Position { return vlsn.Position{VLSN: 1} }
func (*fullDisk) Durable() vlsn.VLSN  { return 0 }
func (*fullDisk) Save(Loss) error     { return errFull }

func (*fullDisk) Read(_, _ vlsn.VLSN, _ int) ([]vlsn.Record, error) {
	return []vlsn.Record{{Kind: vlsn.Transaction}}, nil
}

func (d *fullDisk) Truncate(vlsn.VLSN) error {
	d.truncated = true
	return nil
}

func TestNothingGoesUnlessItWasSaved(t *testing.T) {
	d := &fullDisk{}
	if _, _, err := Run(d, d, true, 1); !errors.Is(err, errFull) || d.truncated {
		t.Errorf("%v; truncated: %t", err, d.truncated)
	}
}
