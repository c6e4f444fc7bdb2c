package benchmark

import (
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"
)

func TestPercentiles(t *testing.T) {
	var l Latencies
	for i := 1; i <= 1000; i++ {
		l.Add(time.Duration(i) * time.Millisecond)
	}
	r := l.Result(time.Second)
	for want, got := range map[float64]time.Duration{0.5: r.P50, 0.9: r.P90, 0.99: r.P99, 1: r.Max} {
		if math.Abs(got.Seconds()/want-1) > 0.003 {
			t.Errorf("got %v, want %v s", got, want)
		}
	}
}

func TestDriveCountsCallsInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, err := Drive(t.Context(), 4, time.Second, func(int) error {
			time.Sleep(300 * time.Millisecond)
			return nil
		})
		if err != nil || r.Count != 16 || r.Elapsed != 1200*time.Millisecond {
			t.Fatalf("got %+v, %v", r, err)
		}
	})
}

func TestDriveEndsAtAnError(t *testing.T) {
	broken := errors.New("broken")
	if _, err := Drive(t.Context(), 4, time.Hour, func(int) error { return broken }); !errors.Is(err, broken) {
		t.Fatalf("got %v", err)
	}
}

func TestPersonHasWriteSize(t *testing.T) {
	add := Person("ou=people,dc=example,dc=com", 7)
	size := len(add.DN)
	for _, a := range add.Attributes {
		size += len(a.Name) + len(a.Values[0])
	}
	if size != WriteSize {
		t.Fatalf("a person has %d bytes", size)
	}
}
