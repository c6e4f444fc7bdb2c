package receipts

import (
	"slices"
	"testing"

	"github.com/repnode/repnode/vlsn"
)

func TestATableHoldsExactlyItsWindow(t *testing.T) {
	const window, count = 2*pageSize + 7, 7 * pageSize
	table := NewTable(window)
	id := func(i int) ID { return ID{2, byte(i), byte(i >> 8)} }
	for i := range count {
		table.Add(Receipt{ID: id(i), VLSN: vlsn.VLSN(i)})
	}
	for i := range count {
		if at, found := table.Find(id(i)); found != (i >= count-window) || found && at != vlsn.VLSN(i) {
			t.Fatalf("receipt %d gives %d, %t", i, at, found)
		}
	}
	if all := slices.Collect(table.All()); len(all) != window || all[0].VLSN != count-window || table.Oldest() != count-window {
		t.Errorf("it lists %d receipts from VLSN %d, and its oldest is %d", len(all), all[0].VLSN, table.Oldest())
	}
}
