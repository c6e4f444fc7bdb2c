package undo

import (
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/refer"
	"github.com/repnode/repnode/internal/store/tree"
)

// While references are on, an undo keeps them true in both directions. A value that comes back names its
// entry as that is called now, and stays out if it is gone. A value that was written since follows the undo.

// reference is a value of an attribute that follows the entries that it names.
type reference struct{ attribute, value string }

// referenceKind returns the kind of such an attribute, or nil for any other.
func (p *planner) referenceKind(attribute string) *catalog.Kind {
	if kind, err := p.history.Catalog.SharedKind(attribute); err == nil && kind.Referrers != 0 {
		return kind
	}
	return nil
}

// restoredValues returns values that are to come back as the last trial has found that they must be.
func (t *trial) restoredValues(attribute string, values []string) (restored []string) {
	if t.referenceKind(attribute) == nil {
		return values
	}
	for _, value := range values {
		t.restored = append(t.restored, reference{attribute, value})
		if now, changed := t.references[reference{attribute, value}]; !changed {
			restored = append(restored, value)
		} else if now != "" {
			restored = append(restored, now)
		}
	}
	return restored
}

// followRestored returns what those of the restored references that no longer hold have become, or "".
func (t *trial) followRestored(at layout.StepID) (map[reference]string, error) {
	changed := map[reference]string{}
	for _, ref := range t.restored {
		now, err := t.follow(t.Tree, t.referenceKind(ref.attribute), ref.value, at)
		if err != nil {
			return nil, err
		} else if now != ref.value {
			changed[ref] = now
		}
	}
	return changed, nil
}

// presentValues returns what the values that r has added have become.
func (t *trial) presentValues(r *record, attribute string, values []string) (present []string, _ error) {
	kind := t.referenceKind(attribute)
	if kind == nil {
		return values, nil
	}
	before := t.tip
	before.Cache = new(tree.Cache)
	for _, value := range values {
		now, err := t.follow(before, kind, value, layout.StepID{VLSN: r.At.VLSN + 1})
		if err != nil {
			return nil, err
		} else if now != "" {
			present = append(present, now)
		}
	}
	return present, nil
}

// follow returns the value that names in a tree the entry that another named at a place in the history, or "" if that entry is gone.
func (p *planner) follow(in tree.Tree, kind *catalog.Kind, value string, at layout.StepID) (string, error) {
	if kind.Type.Name() == catalog.MemberUID {
		return p.followUID(in, value, at)
	}
	text, uid := kind.CutUID(value)
	name, unfit := in.Catalog.ParseName(text)
	var parent, moved layout.UUID
	depth := 0
	for i := 0; unfit == nil && i < len(name.Path); i++ {
		h, err := p.holderAt(nameAt{parent, name.Path[i], at}, i == len(name.Path)-1)
		if parent = h.uuid; err != nil {
			return "", err
		} else if !h.found {
			break
		} else if h.gaveUp {
			moved, depth = h.uuid, i+1
		}
	}
	if depth == 0 {
		return value, nil
	}
	_, node, err := in.ByUUID(moved)
	if node == nil {
		return "", err
	} else if slices.Equal(in.Catalog.Path(node.Normal()), name.Path[:depth]) {
		return value, nil
	}
	if below := name.DN[:len(name.Path)-depth]; len(below) > 0 {
		return below.String() + "," + node.DN + uid, nil
	}
	return node.DN + uid, nil
}

// nameAt is a normalised RDN below a parent, just before a place in the history.
type nameAt struct {
	parent layout.UUID
	name   string
	at     layout.StepID
}

// holding says which entry had a name, and whether it has given that up since.
type holding struct {
	uuid          layout.UUID
	found, gaveUp bool
}

// holderAt finds the holder of the last RDN of a name only if it has given that up.
func (p *planner) holderAt(n nameAt, last bool) (h holding, err error) {
	if known, found := p.holders[n]; found {
		return known, nil
	}
	leaving, err := p.nextToGiveUp(layout.NameBelow(n.parent, n.name), n.at)
	if leaving != nil {
		h = holding{leaving.Was.UUID, true, true}
	} else if !last && err == nil {
		h.uuid, h.found, err = p.history.ChildOf(n.parent, n.name)
	}
	if h.found && err == nil {
		var t *trail
		if t, err = p.trail(h.uuid); err == nil {
			// Any other move means that it got the name only later.
			move, moved := t.next(place, n.at)
			h.found = !moved || move.record == leaving
		}
	}
	if !last {
		p.holders[n] = h
	}
	return h, err
}

// nextToGiveUp returns the first step from a place on by which an entry has given up a name, or nil.
func (p *planner) nextToGiveUp(name layout.FormerName, from layout.StepID) (*record, error) {
	u, at, found, err := p.history.NextToGiveUp(name, from)
	if !found || err != nil {
		return nil, err
	}
	t, err := p.trail(u)
	if err != nil {
		return nil, err
	}
	switch r := t.find(at); {
	case r == nil:
		return nil, history.Unlisted(at)
	case r.chosen && r.cancels:
		// The plan passes over this step and the one that gave the name, so in its eyes the entry never had it.
		return nil, nil
	default:
		return r, nil
	}
}

func (p *planner) followUID(in tree.Tree, uid string, at layout.StepID) (string, error) {
	wanted := valuePart(in.Catalog, catalog.UID, uid)
	leaving, err := p.nextToGiveUp(layout.ShortName(catalog.UID, wanted.normal), at)
	if leaving == nil || !p.trails[leaving.Was.UUID].had(catalog.UID, uid, at) {
		return uid, err
	}
	e, node, err := in.ByUUID(leaving.Was.UUID)
	if node == nil {
		return "", err
	}
	has, err := refer.UIDs(in, e)
	if slices.ContainsFunc(has, func(value string) bool { return valuePart(in.Catalog, catalog.UID, value) == wanted }) {
		return uid, err
	}
	return append(has, "")[0], err
}

// act makes an action on e that reverses r, and lets the references that were written since r follow it.
func (t *trial) act(r *record, e tree.Entry, node *tree.Node, a Action) error {
	had, err := refer.UIDs(t.Tree, e)
	if a.uuid, a.undoes = e.UUID, r.At; err == nil {
		err = t.try(r, a)
	}
	if err != nil || len(t.Catalog.References()) == 0 {
		return err
	}
	ev, err := t.eventOf(a.Op, e.ID, node, had)
	if err != nil || ev.From == "" && len(ev.Lost) == 0 {
		return err
	}
	rewrites, err := refer.Rewrites(t.Tree, ev)
	for i := 0; i < len(rewrites) && err == nil; i++ {
		err = t.rewrite(r, rewrites[i])
	}
	return err
}

// eventOf says what an action has done to an entry that was at a node and had some uids.
func (t *trial) eventOf(op directory.Op, id layout.ID, was *tree.Node, had []string) (ev refer.Event, _ error) {
	if op == directory.OpDelete {
		return refer.Event{Move: names.Move{From: was.Normal()}, Lost: had}, nil
	}
	e, node, err := t.ByID(id)
	if err == nil && op == directory.OpRename {
		if ev.From = was.Normal(); ev.From != node.Normal() {
			ev.Subtree, err = t.HasChildren(id)
		}
		ev.To, _ = directory.ParseDN(node.DN) // The judge has checked it.
	}
	if err != nil {
		return ev, err
	}
	has, err := refer.UIDs(t.Tree, e)
	return ev.Renumbered(had, has), err
}

// rewrite leaves alone the values that were there before r: the undo makes them what they were then.
func (t *trial) rewrite(r *record, rewrite refer.Rewrite) error {
	e, node, err := t.ByID(rewrite.ID)
	if err != nil {
		return err
	}
	trail, err := t.trail(e.UUID)
	a := Action{Change: directory.Modify(node.DN), uuid: e.UUID}
	for i := 0; i < len(rewrite.Mods) && err == nil; i++ {
		old, fresh := rewrite.Mods[i], []string(nil)
		if i+1 < len(rewrite.Mods) && rewrite.Mods[i+1].Op == directory.ModAdd {
			i, fresh = i+1, rewrite.Mods[i+1].Values
		}
		var out, in []string
		for j, value := range old.Values {
			if !trail.had(old.Name, value, r.At) {
				out, in = append(out, value), append(in, fresh[min(j, len(fresh)):min(j+1, len(fresh))]...)
			}
		}
		err = t.exchange(&a, e, old.Name, out, in)
	}
	if err != nil || len(a.Mods) == 0 {
		return err
	}
	// As for any other write, a copy that a link keeps is left to its provider.
	if err = t.try(r, a); errors.Is(err, directory.ErrUnwilling) {
		return nil
	}
	return err
}
