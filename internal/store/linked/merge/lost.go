package merge

import (
	"cmp"
	"maps"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/marks"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

var causeReasons = [...]string{
	marks.Single:      "the attribute takes one value, and has another",
	marks.Disallowed:  "the object class that allows the attribute was removed",
	marks.Unsatisfied: "an attribute that the object class requires was removed",
	marks.Naming:      "the entry's name needs the value",
	marks.Required:    "an object class requires the attribute, and this was its last value",
}

// loss is the adds or the deletes that one write has made to one attribute, in vain.
type loss struct {
	at        directory.CSN
	attribute string
	part      pb.StoredConflict_Part
	reason    string
}

// losses holds the values of each.
type losses map[loss][]string

func (lost losses) note(name string, v marks.Value, reason string) {
	l := loss{csn.Original(v.At), name, pb.StoredConflict_PART_ADD, reason}
	if v.Removed {
		l.part = pb.StoredConflict_PART_DELETE
	}
	lost[l] = append(lost[l], v.Text)
}

func (m *merger) keepLosses(u layout.UUID, dn string, lost losses) {
	for _, l := range slices.SortedFunc(maps.Keys(lost), func(a, b loss) int { return cmp.Or(a.at.Compare(b.at), cmp.Compare(a.attribute, b.attribute)) }) {
		kept := &pb.StoredConflict_Attribute{Name: l.attribute}
		for _, value := range slices.Compact(slices.Sorted(slices.Values(lost[l]))) {
			kept.Values = append(kept.Values, []byte(value))
		}
		m.logConflict(u, l.at, &pb.StoredConflict{Dn: dn, Reason: l.reason, Part: l.part, Attributes: []*pb.StoredConflict_Attribute{kept}})
	}
}

// keepNews is keepLate for a change that has only part of its entry, and so is no version to bring back.
func (m *merger) keepNews(c *incoming, winner directory.CSN, reason string) {
	theirs, unfit := m.received(c)
	if unfit != nil {
		return // Its writer keeps it, once the winner gets there.
	}
	lost, had := losses{}, m.positions(c.normal)
	for name, a := range theirs.Attributes {
		for _, v := range a.Values {
			if !catalog.Maintained(name) && news(v.At, winner, m.SID, had) {
				lost.note(name, v, reason)
			}
		}
	}
	m.keepLosses(c.UUID, c.Entry.DN, lost)
}

// keepLost saves the writes that a blend has undone, unless their writer's successor knew of them.
func (m *merger) keepLost(c *incoming, own local, b *blend) {
	if m.SID == 0 {
		return
	}
	had := m.positions(c.normal)
	ownLoses := func(at, winner directory.CSN) bool {
		change := c.Change
		change.CSN = winner
		return overlooked(at, change, m.Seen)
	}
	theirsLoses := func(at, winner directory.CSN) bool { return news(at, winner, m.SID, had) }
	lost := losses{}
	b.eachUndone(b.ours, ownLoses, lost.note)
	b.eachUndone(b.theirs, theirsLoses, lost.note)
	for _, e := range b.view.Exceptions {
		_, shown := b.ours.shown[e.Attribute][e.Normal]
		if was, listed := b.ours.Attributes[e.Attribute].Values[e.Normal]; shown == e.Cause.Hides() || was != e.Value && (listed || !e.At.IsZero()) || !shown && !listed {
			e.At = cmp.Or(e.At, b.state.Base(e.Attribute))
			lost.note(e.Attribute, e.Value, causeReasons[e.Cause])
		}
	}
	dn, wanted, loser, loses := own.node.DN, c.Entry.DN, b.theirs, theirsLoses
	if b.named == b.theirs {
		dn, wanted, loser, loses = wanted, dn, b.ours, ownLoses
	}
	m.keepLosses(c.UUID, dn, lost)
	if renamed := loser.Placed != loser.Floor && csn.Original(loser.Placed) == loser.Placed; renamed && b.named != nil && loses(loser.Placed, b.state.Placed) {
		m.logConflict(c.UUID, loser.Placed, &pb.StoredConflict{Dn: dn, NewDn: wanted, Reason: "a later rename came", Part: pb.StoredConflict_PART_RENAME})
	}
}

// eachUndone visits the values of one side whose add or delete has lost to a later write.
func (b *blend) eachUndone(s *side, loses func(at, winner directory.CSN) bool, visit func(name string, v marks.Value, reason string)) {
	for name, a := range s.Attributes {
		if catalog.Maintained(name) {
			continue
		}
		for normal, v := range a.Values {
			winner, listed := b.state.Attributes[name].Values[normal]
			reason := "a later write of the value came"
			if !listed {
				winner, reason = marks.Value{At: b.state.Base(name), Removed: true}, "a later write replaced the attribute"
			}
			if _, shows := b.view.Values[name][normal]; winner.Removed != v.Removed && shows == v.Removed && loses(v.At, winner.At) {
				visit(name, v, reason)
			}
		}
	}
}
