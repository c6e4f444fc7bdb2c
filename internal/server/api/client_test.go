package api

import (
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
)

func TestOnlyAHugeTransactionGetsExtraTime(t *testing.T) {
	members := make([]string, 2_000_000)
	for name, c := range map[string]struct {
		changes []directory.Change
		want    time.Duration
	}{
		"a small add":  {[]directory.Change{directory.Add("cn=a", directory.Attr("member", members[:1000]...))}, 0},
		"many changes": {make([]directory.Change, 1000), 30 * time.Second},
		"a huge add":   {[]directory.Change{directory.Add("cn=a", directory.Attr("member", members...))}, 2 * time.Minute},
		"a huge edit":  {[]directory.Change{directory.Modify("cn=a", directory.AddValues("member", members...))}, 2 * time.Minute},
	} {
		if got := extraTime(c.changes); got != c.want {
			t.Errorf("%s gets %v, want %v", name, got, c.want)
		}
	}
}
