package ldap

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestALazyTimeoutEndsAsAnEagerOneDoes(t *testing.T) {
	for name, test := range map[string]struct {
		happen func(lazy *lazyTimeout, cancelParent func())
		want   error
	}{
		"not yet":    {func(*lazyTimeout, func()) { time.Sleep(time.Second - 1) }, nil},
		"time is up": {func(*lazyTimeout, func()) { time.Sleep(time.Second) }, context.DeadlineExceeded},
		"ended":      {func(lazy *lazyTimeout, _ func()) { lazy.end() }, context.Canceled},
		"abandoned":  {func(_ *lazyTimeout, cancelParent func()) { cancelParent() }, context.Canceled},
	} {
		for _, awaited := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				parent, cancelParent := context.WithCancel(t.Context())
				defer cancelParent()
				lazy := withLazyTimeout(parent, time.Second)
				defer lazy.end()
				ctx := context.Context(lazy)
				if awaited {
					var cancel func()
					ctx, cancel = context.WithCancel(lazy)
					defer cancel()
				}
				test.happen(lazy, cancelParent)
				synctest.Wait()
				if err := ctx.Err(); !errors.Is(err, test.want) {
					t.Errorf("%s, awaited %v: got %v", name, awaited, err)
				} else if err != nil {
					<-ctx.Done()
				}
			})
		}
	}
}
