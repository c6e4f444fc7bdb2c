package guard

import (
	"fmt"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestThrottle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var th throttle
		guesser, owner := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
		want := func(what string, got, want time.Duration) {
			t.Helper()
			if got != want {
				t.Errorf("%s: %v, want %v", what, got, want)
			}
		}
		for range freeFailuresOfName {
			want("a first mistake", th.before(guesser, "ada")+th.failed(guesser, "ada"), 0)
		}
		want("one too many", th.before(guesser, "ada"), firstDelay)
		want("beside it", th.before(guesser, "ada"), 2*firstDelay)
		want("from elsewhere", th.before(owner, "ada"), 0)
		want("another name", th.before(guesser, "bob"), 0)

		var held time.Duration
		for i := range 2 * maxRecords {
			held = th.failed(guesser, fmt.Sprint(i))
		}
		if len(th.records) > maxRecords {
			t.Errorf("%d records", len(th.records))
		}
		for range 2 * freeFailuresOfAddress {
			held = th.failed(guesser, "ada")
		}
		want("many names", held, longestDelay/4)
		<-time.After(time.Second)
		want("many failures", th.before(guesser, "ada"), longestDelay)
		<-time.After(forgiveAfter)
		want("much later", th.before(guesser, "ada")+th.failed(guesser, "ada"), 0)
	})
}
