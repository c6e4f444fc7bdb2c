// Package merge decides on the master what becomes of the changes that a link has
// received, and words the result as a payload that every node applies without judging.
//
// Entries are matched by UUID, and the higher CSN wins whole; where a version has marks,
// the two are blended value by value instead (blend.go). Where the winners do not
// form a tree, a group that writes repairs it with versions of its own, which replicate
// like any other; so groups that have seen the same changes hold the same directory.
// No conflict is an error. Start at Judge; the decisions are in decide.go.
package merge

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// ErrLinkChanged says that the link has been paused, reloaded or removed, or that the group's SID has changed.
var ErrLinkChanged = errors.New("the link's settings have changed")

// UnfitError says that an entry does not fit this group's schema or limits.
type UnfitError struct {
	Change feed.Change
	Err    *directory.Error
	// Rivals, if another entry is in the way, has the versions here of both. A change of either may clear the way, for others too.
	Rivals []layout.Version
	// Stale is set if an older version of the entry is here.
	Stale bool
}

func (e *UnfitError) Error() string {
	cause := directory.Error{Code: e.Err.Code, DN: e.Change.Entry.DN, Message: e.Err.Message}
	return "an entry does not fit this cluster's schema: " + cause.Error()
}

// Source describes where changes come from.
type Source struct {
	Link *catalog.Link
	// SID is the group's own when the link connected.
	SID directory.SID
	// Peer is set if the provider is a repnode.
	Peer bool
	// Compare is set while the provider sends every entry, the group's own too.
	Compare bool
	// Ordered is set while changes come one by one, as they were made.
	Ordered bool
	// Polled is set if the provider's word is final, and the group stamps the changes that have no CSN.
	Polled bool
	// Unstamped is set if a provider that is polled has no CSNs at all.
	Unstamped bool
	// Seen covers the versions that the provider had when it made or took its own.
	Seen csn.Vector
}

// Batch asks for one record.
type Batch struct {
	Source
	Changes []feed.Change
	// Backlog takes the changes that must wait for others. Judge edits it.
	Backlog *Backlog
	// Held has the entries that the link holds back by name.
	Held map[layout.UUID]*pb.HeldEntry
	// Mend says that the changes are only to be searched for updates of references. It needs no Backlog and no State.
	Mend bool
	// Settle says that no others will come, so that whatever is still in the way is a conflict.
	Settle bool
	// SkipUnfit passes over entries that do not fit. Otherwise the batch ends before the first.
	SkipUnfit bool
	// State is logged with the changes. Closing, if it is set, is logged in its place when all are done.
	State, Closing *pb.LinkState
}

// Outcome says how far a Batch has come.
type Outcome struct {
	// Taken counts the changes that are applied or in the backlog. An Ordered batch ends at the first that waits.
	Taken int
	// Closed is set if the state is now Closing.
	Closed bool
	// Unsettled is set if the record was full before all of the backlog was settled.
	Unsettled bool
	// Displaced is set if a mirror has dropped an entry only because another came for its name.
	Displaced bool
	// Incomplete is set if news has come of values that are not here. The state then asks to compare every entry.
	Incomplete bool
	// Unfit holds the changes that did not fit, by their place in the batch.
	Unfit map[int]*UnfitError
	// Dropped lists the changes of the backlog that have turned out not to fit. The state is then not Closing.
	Dropped []*UnfitError
	// Dangling lists entries with references to nobody, which the provider may yet update. Mended is set if it had, for any.
	Dangling []layout.UUID
	Mended   bool
	// Duplicates lists some values that have come although a uniqueness rule forbids them.
	Duplicates []search.Claim
	// Unrepaired is set if references were too many for the record, or could not be changed.
	Unrepaired bool
	// Revoked is set if an access rule has lost its level, since its entry is gone.
	Revoked bool
	// Stamps is set if a timed lock has come that no policy enforces, and URLs if a dynamic group has come while those are off.
	Stamps, URLs bool
}

// merger is the judgement of one batch.
type merger struct {
	*tree.Editor
	Batch
	ledger  *ledger.Ledger
	context csn.Vector
	now     time.Time
	mirror  bool

	logged *pb.LoggedTransaction
	// size is that of the changes and conflicts in logged.
	size    int
	outcome Outcome
	// emptied lists the entries that have lost a child.
	emptied []layout.ID
	// heirs maps the entries that have lost their name to those that got their children.
	heirs map[layout.ID]layout.ID
	// events lists what has lost its name and has yet to be followed, and claims the values to check at the end.
	events []event
	claims []search.Claim
	// homes holds the DN that each parked entry has had.
	homes map[layout.ID]string
	// early holds the members that this batch has stored before their entries, by normalised DN.
	early       map[string][]spelling
	memberKinds func() ([]catalog.Kind, error)
}

// Judge judges a batch against t, whose newest CSNs are context. The verdict has no
// payload if nothing would change. After an error the backlog must be dropped.
func Judge(t tree.Tree, context csn.Vector, links *ledger.Ledger, now time.Time, b Batch) (judge.Verdict, Outcome, error) {
	current := t.Catalog.Link(b.Link.Number)
	if current == nil || current.Paused || current.Reloads != b.Link.Reloads || t.Catalog.SID() != b.SID {
		return judge.Verdict{}, Outcome{}, ErrLinkChanged
	}
	b.Link = current
	m := &merger{
		Editor: tree.NewEditor(t, nil), Batch: b, ledger: links, context: context, now: now, mirror: b.Polled || t.Catalog.Mirrors(current),
		logged: &pb.LoggedTransaction{Link: &pb.LoggedLink{Name: current.Name(), State: b.State}}, heirs: map[layout.ID]layout.ID{},
		homes: map[layout.ID]string{}, early: map[string][]spelling{},
	}
	m.memberKinds = sync.OnceValues(m.usedMemberKinds)
	if b.Mend {
		m.logged.Link.State = m.own().State
	}
	if err := m.run(); err != nil {
		return judge.Verdict{}, Outcome{}, ownFault(err, m.logged.Changes)
	}
	link := m.logged.Link
	if m.outcome.Closed = b.Closing != nil && b.Backlog.Len()+len(m.outcome.Dropped) == 0 && m.outcome.Taken == len(b.Changes); m.outcome.Closed {
		link.State = b.Closing
	}
	if len(m.logged.Changes)+len(link.Conflicts) == 0 && proto.Equal(link.State, m.own().State) {
		return judge.Verdict{}, m.outcome, nil
	}
	if m.Catalog.KeepsHistory() && len(m.logged.Changes) > 0 {
		m.logged.Origin = &pb.LoggedOrigin{UnixMicros: now.UnixMicro(), Text: "link " + current.Name()}
	}
	verdict := judge.Verdict{Level: judge.Level(m.logged, m.Catalog), Editor: m.Editor, Context: m.context}
	var err error
	if proto.Size(m.logged) > vlsn.MaxPayload {
		verdict.Preludes, err = m.splitConflicts()
	}
	if err == nil {
		verdict.Payload, err = proto.Marshal(m.logged)
	}
	return verdict, m.outcome, err
}

// splitConflicts moves each losing version into a record of its own, since two versions of a
// large entry do not fit into one. Should the winner's record be lost, they are only kept again.
func (m *merger) splitConflicts() (payloads [][]byte, _ error) {
	link := m.logged.Link
	for i := range link.Conflicts {
		alone := &pb.LoggedLink{Name: link.Name, State: m.own().State, Conflicts: link.Conflicts[i : i+1]}
		payload, err := proto.Marshal(&pb.LoggedTransaction{Link: alone})
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, payload)
	}
	link.Conflicts = nil
	return payloads, nil
}

// ownFault keeps a slip in a judgement from passing for damage, which would stop one master after the other.
func ownFault(err error, changes []*pb.LoggedChange) error {
	if missing, ok := errors.AsType[tree.MissingError](err); ok {
		for _, change := range changes {
			if change.GetDelete() != nil && layout.ID(change.EntryId) == missing.ID {
				return fmt.Errorf("a conflict over %q cannot be resolved, which is a bug in repnode; nothing was changed", change.Dn)
			}
		}
	}
	return err
}

func (m *merger) own() ledger.Link {
	for _, link := range m.ledger.Links() {
		if link.Number == m.Link.Number {
			return link
		}
	}
	panic(fmt.Sprintf("merge: link %d runs before the store has applied it", m.Link.Number))
}

func (m *merger) run() error {
	m.outcome.Unfit = map[int]*UnfitError{}
	for i, change := range m.Changes {
		m.outcome.Taken++
		waits, err := m.offer(change)
		if refusal, ok := errors.AsType[*UnfitError](err); ok && refusal.Change.UUID == change.UUID {
			own, failure := m.byUUID(change.UUID)
			if failure != nil {
				return failure
			}
			refusal.Stale = own.node != nil
			if m.outcome.Unfit[i], err = refusal, nil; !m.SkipUnfit {
				m.outcome.Taken--
				break
			}
		}
		if err == nil {
			err = m.follow()
		}
		if err != nil {
			return err
		}
		if waits && m.Ordered || m.full() {
			break
		}
	}
	if m.Settle {
		if err := m.settle(); err != nil {
			return err
		}
	}
	if err := m.prune(); err != nil {
		return err
	}
	return cmp.Or(m.follow(), m.checkClaims())
}

// fullSize leaves a record room for one more entry.
const fullSize = 16 << 20

// full reports whether the rest must be left to the link's next record. A few short
// deletes can fill one, with the versions that are kept as conflicts.
func (m *merger) full() bool {
	return m.size > fullSize || m.Weight > tree.MaxWeight/4 || m.Bytes() > tree.MaxBytes/4
}

func (m *merger) offer(change feed.Change) (waits bool, err error) {
	c := &incoming{Change: change}
	if m.Mend {
		return false, m.mend(change)
	}
	c.supersedes = m.Backlog.Moving(c.UUID)
	m.Backlog.drop(c.UUID)
	if c.Kind == feed.Put || c.Entry.DN != "" {
		if c.name, err = m.Catalog.ParseName(c.Entry.DN); err == nil {
			c.normal, err = m.Catalog.Normal(c.Entry.DN)
		}
		if err != nil && c.Kind == feed.Put {
			return false, unfit(c, err)
		}
	}
	if c.Kind == feed.Put && !m.Link.Holds(c.normal) {
		c.Kind, c.Entry.Attributes, c.Marks = feed.Gone, nil, nil
	}
	// By DN alone, an entry below a name that is about to change hands would get the wrong parent.
	if waits = !m.Peer && c.Kind == feed.Put && m.Backlog.above(c.normal) != nil; !waits {
		waits, err = m.apply(c, false)
	} else if _, err := m.content(c); err != nil {
		// Once it is forced, it can no longer be left out.
		return false, err
	}
	if waits && err == nil {
		m.Backlog.add(c)
	}
	return waits, err
}

// apply makes a change, unless it has to wait. One that is forced never waits.
func (m *merger) apply(c *incoming, force bool) (waits bool, _ error) {
	if c.Kind == feed.Put {
		return m.put(c, force)
	}
	return m.remove(c, force)
}

func unfit(c *incoming, err error) error {
	if refusal, ok := errors.AsType[*directory.Error](err); ok {
		return &UnfitError{Change: c.Change, Err: refusal}
	}
	return err
}
