package merge

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/refer"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// notice notes what a version has that this group's settings leave without effect.
func (m *merger) notice(v version) {
	e, set := tree.Entry{Entry: &layout.Entry{Attributes: v.attributes}}, m.Catalog.Safeguards()
	if stamp := e.First(m.Catalog.StoredName(account.LockedTime)); stamp != "" && set.GetPasswordPolicy() == "" && !account.Permanent(stamp) {
		m.outcome.Stamps = true
	}
	m.outcome.URLs = m.outcome.URLs || !set.GetDynamicGroups() && m.HasClass(e, search.DynamicClass)
}

// watch makes a change, and notes what follows from it. It changes no other entry yet: its callers hold copies of those.
func (m *merger) watch(change *pb.LoggedChange, apply func() error) error {
	if m.Catalog.Safeguards() == nil || change.GetBury() != nil || change.GetMarks() != nil {
		return apply()
	}
	id := layout.ID(change.EntryId)
	before, err := m.guardedState(id)
	if err == nil {
		err = apply()
	}
	if err != nil {
		return err
	}
	after, err := m.guardedState(id)
	if err != nil {
		return err
	}
	if after.node != nil {
		touched := func(attribute string) bool {
			return change.GetModify() == nil || slices.ContainsFunc(change.GetModify().Mods, func(mod *pb.LoggedMod) bool { return strings.HasPrefix(mod.Name, attribute) })
		}
		if err := (search.Source{Tree: m.Tree}).Claims(after.Entry, touched, func(c search.Claim) { m.claims = append(m.claims, c) }); err != nil {
			return err
		}
		if err := m.followLogins(after.Entry, change.GetModify()); err != nil {
			return err
		}
	}
	return m.noteEvent(before, after)
}

// guarded is an entry with what the safeguards follow. Its node is nil if there is none.
type guarded struct {
	tree.Entry
	node *tree.Node
	uids []string
}

func (m *merger) guardedState(id layout.ID) (g guarded, err error) {
	var found bool
	if g.Entry, found, err = m.Find(id); !found {
		return g, err
	}
	if g.node, err = m.Node(g.Entry); err == nil {
		g.uids, err = refer.UIDs(m.Tree, g.Entry)
	}
	return g, err
}

// event is a refer.Event that a link has brought.
type event struct {
	refer.Event
	// unsure is set if the entry may only have left the link's filter, and live on at the provider.
	unsure bool
}

func (m *merger) noteEvent(before, after guarded) error {
	switch {
	case before.node == nil:
	case after.node == nil || after.UUID != before.UUID || after.Glue() && !before.Glue():
		if !before.Glue() {
			gone := refer.Event{Move: names.Move{From: before.node.Normal()}, Lost: before.uids, Heir: before.ID}
			m.events = append(m.events, event{gone, m.Link.Filter != nil && (after.node == nil || after.Glue())})
		}
		// What has followed a loser to its parking place and is no entry's own, such as a rule's scope, goes back.
		if home, parked := m.homes[before.ID]; parked && after.node == nil {
			return m.noteMove(before, home, true)
		}
	case after.node.DN != before.node.DN:
		subtree, err := m.HasChildren(after.ID)
		if err == nil {
			err = m.noteMove(before, after.node.DN, subtree)
		}
		if _, parked := m.homes[after.ID]; after.Name != parkingPlace(after.Parent, after.UUID).name {
			delete(m.homes, after.ID)
		} else if !parked {
			m.homes[after.ID] = before.node.DN
		}
		return err
	default:
		if ev := (refer.Event{}).Renumbered(before.uids, after.uids); len(ev.Lost) > 0 {
			m.events = append(m.events, event{Event: ev})
		}
	}
	return nil
}

func (m *merger) noteMove(e guarded, to string, subtree bool) (err error) {
	// A parking place gives back all that it was given.
	_, parked := m.homes[e.ID]
	move := names.Move{From: e.node.Normal(), Subtree: subtree || parked}
	if move.To, err = m.Catalog.Schema.ParseDN(to); err != nil {
		return err
	}
	for id, home := range m.homes {
		if normal, _ := m.Catalog.Normal(home); normal != move.From { // It has been an entry's name.
			m.homes[id], _ = move.Follow(m.Catalog.Schema, home)
		}
	}
	m.events = append(m.events, event{Event: refer.Event{Move: move}})
	return nil
}

// followLogins lifts this group's own lockout when the provider's password changes, and lets a new lock of the provider's count.
func (m *merger) followLogins(e tree.Entry, modify *pb.LoggedModify) error {
	if e.Logins == "" {
		return nil
	}
	logins, err := layout.DecodeLogins(e.Logins)
	changes := func(name string) bool {
		return slices.ContainsFunc(modify.GetMods(), func(mod *pb.LoggedMod) bool { return m.Catalog.AccountName(mod.Name) == name })
	}
	own := logins
	if changes(password.Attribute) {
		logins = logins.Renewed(account.At(m.now))
	}
	if changes(account.LockedTime) && e.Find(m.Catalog.StoredName(account.LockedTime)) >= 0 {
		logins.LiftedAt = 0
	}
	if err == nil && !logins.Equal(own) {
		m.logged.Logins = append(m.logged.Logins, m.SetLogins(e, logins))
	}
	return err
}

// maxDuplicates bounds what a link remembers of them.
const maxDuplicates = 16

func (m *merger) checkClaims() error {
	for i := 0; i < len(m.claims) && len(m.outcome.Duplicates) < maxDuplicates; i++ {
		if _, rival, err := (search.Source{Tree: m.Tree}).Rival(m.claims[i]); err != nil {
			return err
		} else if rival != nil {
			m.outcome.Duplicates = append(m.outcome.Duplicates, m.claims[i])
		}
	}
	return nil
}
