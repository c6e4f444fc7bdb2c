package undo

import (
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// One transaction of an undo has at most so many changes and, unless it is a single one, so many bytes.
const (
	partChanges = 20_000
	partBytes   = 16 << 20
)

// progress is how far a plan has been carried out.
type progress struct {
	// Made counts the actions that are committed.
	Made int
	// access and versions are the rules, and the CSNs of the entries, as the next part must find them.
	access   string
	versions map[layout.UUID]layout.CSN
}

// Part is one transaction of an undo.
type Part struct {
	Changes  []directory.Change
	Reversal *pb.Reversal
	actions  int
}

// Next returns the part that comes after those that are committed. There must be actions left.
func (p *Plan) Next() Part {
	actions := p.Actions[p.Made:]
	actions = actions[:cut(actions)]
	part, pinned := Part{Reversal: new(pb.Reversal), actions: len(actions)}, map[layout.UUID]bool{}
	for _, a := range actions {
		if a.Op == 0 {
			part.Reversal.Access, part.Reversal.AccessBefore = &actions[len(actions)-1].Access, p.access
			continue
		}
		if a.Op != directory.OpAdd {
			a.Condition = "(entryUUID=" + a.uuid.String() + ")"
		}
		part.Changes = append(part.Changes, a.Change)
		part.Reversal.Undone = append(part.Reversal.Undone, &pb.Undone{Vlsn: uint64(a.undoes.VLSN), Step: a.undoes.Number, Partly: a.partly})
		if csn, exists := p.versions[a.uuid]; a.pinned && exists && !pinned[a.uuid] {
			pinned[a.uuid] = true
			part.Reversal.Pins = append(part.Reversal.Pins, &pb.Reversal_Pin{Uuid: a.uuid[:], Csn: csn.String()})
		}
	}
	return part
}

// cut returns how many actions make a part. It splits the reversal of one transaction only if that alone is too large.
func cut(actions []Action) int {
	boundary, bytes := 0, int64(0)
	for i, a := range actions {
		if i > 0 && a.Reverses != actions[i-1].Reverses {
			boundary = i
		}
		bytes += int64(len(a.DN) + len(a.NewRDN) + len(a.NewParent))
		for _, attribute := range a.Attributes {
			bytes += tree.TextBytes(attribute.Values)
		}
		for _, mod := range a.Mods {
			bytes += tree.TextBytes(mod.Values)
		}
		switch full := i == partChanges || i > 0 && bytes > partBytes; {
		case full && boundary > 0:
			return boundary
		case full:
			return i
		}
	}
	return len(actions)
}

// Committed notes that the part which Next has returned is the record at a VLSN, which h has.
func (p *Plan) Committed(ctx context.Context, h history.Reader, part Part, at vlsn.VLSN) error {
	p.Made += part.actions
	p.access = p.Actions[p.Made-1].Access
	if p.Made == len(p.Actions) {
		return nil
	}
	for step, err := range h.Oldest(ctx, at-1, at) {
		if err != nil {
			return err
		}
		if p.versions[step.UUID] = step.CSN; step.Op == layout.StepDelete {
			delete(p.versions, step.UUID)
		}
	}
	return nil
}
