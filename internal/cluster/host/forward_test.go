package host

import (
	"testing"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
)

func TestOnlyTheMastersVerdictEndsADoubt(t *testing.T) {
	for _, c := range []struct {
		attempts []error
		want     Doubt
	}{
		{[]error{ErrNotSent, node.ErrNotMaster, ErrNoMaster}, false},
		{[]error{ErrUnknownOutcome, ErrNotSent, ErrNoMaster}, true},
		{[]error{ErrUnknownOutcome, node.ErrOtherGroup}, true},
		{[]error{ErrUnknownOutcome, ErrStopped, nil}, false},
		{[]error{ErrUnknownOutcome, membership.ErrRefused}, false},
	} {
		var doubt Doubt
		for _, err := range c.attempts {
			doubt = doubt.After(err)
		}
		if doubt != c.want {
			t.Errorf("after %v the doubt is %t", c.attempts, doubt)
		}
	}
}
