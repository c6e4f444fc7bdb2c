package merge

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/refer"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// follow makes the settings follow the events so far, and repairs the references to their entries.
// A repnode has rewritten its references itself, and sends those changes.
func (m *merger) follow() (err error) {
	for i := 0; i < len(m.events) && err == nil; i++ {
		ev := m.events[i]
		if rules := m.Catalog.Access(); ev.From != "" {
			m.logged.Config, err = refer.Settings(m.Editor, m.logged.Config, ev.Move)
			m.outcome.Revoked = m.outcome.Revoked || ev.To == nil && m.Catalog.Access() != rules
		}
		if err == nil && !m.Peer && !ev.unsure {
			err = m.repair(ev.Event)
		}
	}
	m.events = nil
	return err
}

func (m *merger) repair(ev refer.Event) error {
	rewrites, err := refer.Rewrites(m.Tree, ev)
	if errors.Is(err, refer.ErrTooMany) {
		m.outcome.Unrepaired, err = true, nil
	}
	for i := 0; i < len(rewrites) && err == nil; i++ {
		err = m.rewrite(rewrites[i])
	}
	return err
}

// maxRepairedSize keeps a record within its limit, whatever one change makes of the references.
const maxRepairedSize = 80 << 20

func (m *merger) rewrite(r refer.Rewrite) error {
	e, err := m.byID(r.ID)
	if err != nil {
		return err
	}
	if m.upToDate(e) {
		m.noteDangling(e.UUID)
		return nil
	}
	return m.amendValues(e, r)
}

func (m *merger) amendValues(e local, r refer.Rewrite) error {
	change := &pb.LoggedChange{Dn: e.node.DN, Op: &pb.LoggedChange_Modify{Modify: &pb.LoggedModify{Mods: tree.EncodeMods(r.Mods), Permissive: true}}}
	if fits, err := judge.Fits(m.Tree, r); err != nil || !fits || m.size+proto.Size(change) > maxRepairedSize {
		m.outcome.Unrepaired = true
		return err
	}
	// A version that can be amended no further keeps its CSN: a fresh one could beat a later edit.
	at, _ := csn.Amend(e.at, m.SID)
	if err := m.log(change, e.ID, e.UUID, at); err != nil {
		return err
	}
	return m.markRepair(e.UUID, at, r.Mods...)
}

// upToDate reports whether the provider has sent an entry as it is after the event. A refresh brings
// changes in any order, so a group may have a newcomer as its member before the leaver's delete comes.
func (m *merger) upToDate(e local) bool {
	written := csn.Original(e.at)
	switch {
	case !m.Link.Holds(e.node.Normal()) || m.Ordered:
		return false
	case m.Polled:
		// Where versions are CSNs, a repair makes the next round fetch the entry again. Elsewhere nothing would put a wrong one right.
		return m.Unstamped
	}
	return !csn.Author(written, m.SID) && !m.own().Position.Covers(written)
}
