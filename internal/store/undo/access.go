package undo

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// accessChange is what a change of settings has done to the access rules. They are the only setting that an undo reverses.
type accessChange struct {
	before, after string
	// others is set if further settings have changed.
	others bool
}

func accessChangeOf(step *layout.Step) (c accessChange, _ error) {
	was, is, err := catalog.DecodeDifference(step.Before, step.After)
	if err != nil {
		return c, err
	}
	c.before, c.after, was.Access, is.Access = was.Access, is.Access, "", ""
	c.others = !proto.Equal(was, is)
	return c, nil
}

// restoreAccess comes last among the steps of its transaction.
func (t *trial) restoreAccess(r *record) error {
	switch now := t.tip.Catalog.Access(); {
	case now == r.access.before:
		return nil
	case now != r.access.after:
		return inTheWay{reason: "the access rules have been changed since"}
	case len(t.failed) > 0:
		// They would give rights to whoever has such an entry's name now.
		return inTheWay{reason: "the access rules may name an entry that does not come back"}
	}
	return t.try(r, Action{Access: r.access.before})
}

// keepAccess takes back what the rules have done to follow the reversal of r's transaction, unless they
// were written after it. As with any reference, the undo makes the earlier ones what they were then.
func (t *trial) keepAccess(r *record) error {
	kept := t.tip.Catalog.Access()
	if t.Catalog.Access() == kept || slices.ContainsFunc(t.actions, func(a Action) bool { return a.Op == 0 }) {
		return nil
	}
	if written, err := t.accessWrittenAfter(r.At.VLSN); written || err != nil {
		return err
	}
	return t.try(r, Action{Access: kept})
}

// accessWrittenAfter reports whether a change of the rules after a record is left standing by the plan so far.
func (p *planner) accessWrittenAfter(at vlsn.VLSN) (bool, error) {
	for step, err := range p.history.Of(p.ctx, layout.UUID{}, layout.StepID{VLSN: at + 1}) {
		var change accessChange
		if err == nil && step.Op == layout.StepSettings && !p.accessReversed[step.At.VLSN] {
			change, err = accessChangeOf(step)
		}
		if err != nil || change.before != change.after {
			return err == nil, err
		}
	}
	return false, nil
}
