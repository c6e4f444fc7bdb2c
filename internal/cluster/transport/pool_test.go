package transport

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/connectivity"
)

func TestAPoolForgetsOnlyWhatIsNeitherKeptNorInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := NewPool(nil, func(context.Context, string) (net.Conn, error) { return nil, errors.New("nobody is there") })
		defer pool.Close()
		gone, err := pool.Conn("gone")
		if err != nil {
			t.Fatal(err)
		}
		pool.Keep([]string{"member"})
		time.Sleep(forgetAfter + time.Second)
		if _, err := pool.Conn("in use"); err != nil {
			t.Fatal(err)
		}
		pool.Keep([]string{"member"})
		if left := slices.Sorted(maps.Keys(pool.conns)); !slices.Equal(left, []string{"in use", "member"}) || gone.GetState() != connectivity.Shutdown {
			t.Errorf("the pool holds %q, and the forgotten connection is %v", left, gone.GetState())
		}
	})
}
