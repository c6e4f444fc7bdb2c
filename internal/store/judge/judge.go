// Package judge decides on the master whether a request may be written, and
// words what may as a payload that every node applies without judging.
//
// Refusals carry the result codes that OpenLDAP gives, in its order of checks.
// A judgement changes nothing. Start at Judge.
package judge

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Request asks for one transaction.
type Request struct {
	// ID lets a retry find the transaction. The zero ID is none.
	ID [16]byte
	// Author is the DN for creatorsName and modifiersName, or "".
	Author string
	// Changes take effect all or none, and each sees those before it.
	Changes []directory.Change
	// Import lets an add bring along operational attributes, as an export has them.
	// entryCSN, structuralObjectClass and the derived ones are dropped; the others are kept.
	Import bool
	// Relax lets adds and modifies set the authors and timestamps, and an add the entry's UUID.
	Relax bool
	// Config, unless it is nil, takes effect before the changes.
	Config *pb.ConfigChange
	// Vetted lists the entries whose new passwords have been checked. Unless each is still as it was then, the request is refused with ErrOvertaken.
	Vetted []*pb.EntryVersion
	// Resets says that the author, if that is not the administrator anyway, may reset passwords.
	Resets bool
	// Logins holds what a node has seen of accounts' logins.
	Logins []*pb.LoginReport
	// TimeByCSN takes the timestamps from the CSNs, as level 1 does, even if those are ahead of the clock.
	TimeByCSN bool
	// Origin says where the request came from, for the history.
	Origin string
	// Reversal is set for a part of an undo.
	Reversal *pb.Reversal
	// Erasure takes steps out of the history.
	Erasure *pb.LoggedErasure

	prepared *prepared
}

// ChangeError is the refusal of one change of a Request.
type ChangeError struct {
	// Index is the change's place in Request.Changes.
	Index int
	Err   *directory.Error
}

// Error returns the refusal's own words.
func (e *ChangeError) Error() string { return e.Err.Error() }

// Unwrap returns the refusal.
func (e *ChangeError) Unwrap() error { return e.Err }

// Verdict is an allowed transaction.
type Verdict struct {
	Payload []byte
	// Level is the lowest at which a program can apply the payload.
	Level uint32
	// Preludes are logged before Payload, and change nothing that a judgement reads.
	Preludes [][]byte
	// Editor holds the directory after the transaction, and Context its contextCSN.
	Editor  *tree.Editor
	Context directory.ContextCSN
}

// judgement is the judgement of one request.
type judgement struct {
	*tree.Editor
	memo    *Memo
	context directory.ContextCSN
	now     time.Time
	logged  *pb.LoggedTransaction
	request *Request
	// before is the catalog that the request has found.
	before *catalog.Catalog
	// claims holds the values that must be unique once all changes are made, and current is the change under way.
	claims  []claim
	current int
	// visited counts the entries whose DNs have been checked for a rename above them.
	visited int
}

// Memo is what the judgements of one master keep for each other.
type Memo struct {
	Sizes tree.SpilledSizes
	// Unready lists the indexes that may lack entries.
	Unready []layout.Index
	// Links holds the links' states, for the entries that they hold back.
	Links []ledger.Link
	// unchecked is how many bytes renames have added to DNs that nobody has looked at.
	unchecked int
}

// Judge judges r against t, whose contextCSN is context. It may add to what memo knows of t.
func Judge(t tree.Tree, memo *Memo, context directory.ContextCSN, now time.Time, r Request) (Verdict, error) {
	j, overtaken, err := begin(t, memo, context, now, r)
	if err != nil {
		return Verdict{}, err
	}
	if err := cmp.Or(j.checkClaims(), j.hearLogins(), j.restoreAccess(), j.noteOrigin()); err != nil {
		return Verdict{}, err
	}
	if overtaken {
		return Verdict{}, ErrOvertaken
	}
	payload, err := marshal(j.logged)
	return Verdict{Payload: payload, Level: Level(j.logged, j.Catalog), Editor: j.Editor, Context: j.context}, err
}

// begin judges the settings and each of the changes by itself.
func begin(t tree.Tree, memo *Memo, context directory.ContextCSN, now time.Time, r Request) (_ *judgement, overtaken bool, err error) {
	if !t.Catalog.Founded() {
		return nil, false, directory.ErrUnavailable.Errorf("the directory has no suffix yet")
	}
	j := &judgement{Editor: tree.NewEditor(t, nil), memo: memo, context: context, now: now, logged: &pb.LoggedTransaction{Config: r.Config}}
	j.request, j.before = &r, t.Catalog
	j.Limited = true
	if r.ID != ([16]byte{}) {
		j.logged.Id = r.ID[:]
	}
	if r.Config != nil {
		if err := j.configure(r.Config); err != nil {
			return nil, false, err
		}
	}
	if r.prepared == nil || r.prepared.schema != j.Catalog.Schema {
		r = Prepare(j.Catalog, r)
	}
	if r.prepared.err != nil {
		return nil, false, r.prepared.err
	}
	if overtaken, err = j.overtaken(); err != nil {
		return nil, false, err
	}
	if r.prepared.provisional {
		if err := j.adopt(); err != nil {
			return nil, false, err
		}
		r = Prepare(j.Catalog, r)
	}
	j.logged.Author = r.prepared.author
	for i := range r.prepared.steps {
		j.current = i
		s, checkWeight := &r.prepared.steps[i], j.CheckWeight
		if len(r.Changes) == 1 && s.Op == directory.OpDelete {
			checkWeight = j.CheckLoneDelete
		}
		if err := cmp.Or(j.step(s), checkWeight()); err != nil {
			return nil, false, blame(err, i, r.Changes[i].DN)
		}
	}
	return j, overtaken, nil
}

// Level returns the lowest level at which a program can apply a transaction that leads to c.
func Level(txn *pb.LoggedTransaction, c *catalog.Catalog) uint32 {
	if len(txn.Logins) > 0 || txn.UnixSeconds != 0 || txn.Origin != nil || txn.Erasure != nil || catalog.NeedsLevel2(txn.Config) || txn.Link != nil && txn.Config != nil {
		return 2
	}
	if slices.ContainsFunc(txn.Changes, func(c *pb.LoggedChange) bool { return c.GetModify().GetSigned() }) {
		return 2
	}
	if txn.Config.GetAccess() != "" {
		if rules, err := c.Rules(); err == nil && rules.BeyondLevel1() {
			return 2
		}
	}
	return 1
}

// ErrIndexing says that a judgement needs an index that is still being built. It is worth repeating.
var ErrIndexing = errors.New("an index that references or a uniqueness rule need is still being built")

// needIndexes fails unless the judgement may read the judged ones among some indexes.
func (j *judgement) needIndexes(indexes ...layout.Index) error {
	for _, index := range indexes {
		if !slices.Contains(j.before.Judged(), index) {
			return directory.ErrUnwilling.Errorf("references and uniqueness rules take effect from the next transaction on: set them in one of their own")
		}
		if slices.Contains(j.memo.Unready, index) {
			return ErrIndexing
		}
	}
	return nil
}

func marshal(txn *pb.LoggedTransaction) ([]byte, error) {
	payload, err := proto.Marshal(txn)
	switch {
	case err != nil:
		return nil, directory.ErrInvalidSyntax.Errorf("the transaction cannot be logged: %v", err)
	case len(payload) > vlsn.MaxPayload:
		return nil, directory.ErrLimitExceeded.Errorf("the transaction takes more than the limit of %d MiB in the log; split it", vlsn.MaxPayload>>20)
	}
	return payload, nil
}

func (j *judgement) step(s *step) error {
	if s.err != nil {
		return s.err
	}
	if done, err := j.liftLockout(s); done || err != nil {
		return err
	}
	switch err := cmp.Or(j.checkWritable(s), j.checkCurrent(s)); {
	case err != nil:
		return err
	case s.Op == directory.OpAdd:
		return j.add(s)
	case s.Op == directory.OpRename:
		return j.rename(s)
	}
	e, node, err := j.target(s)
	if err != nil {
		return err
	}
	if s.Op == directory.OpModify {
		return j.modify(s, e, node)
	}
	return j.delete(s, e, node)
}

// stamp returns the stamp of the next change.
func (j *judgement) stamp() tree.Stamp {
	csn := j.Catalog.Next(j.context.Newest(), j.now)
	j.context = j.context.With(csn)
	if csn.Time().Unix() != j.now.Unix() && !j.request.TimeByCSN {
		j.logged.UnixSeconds = j.now.Unix()
	}
	return tree.Stamp{CSN: csn, Author: j.logged.Author, UnixSeconds: j.logged.UnixSeconds}
}

// log appends a change of e to the transaction, for the caller to give its Op.
func (j *judgement) log(e tree.Entry, dn string, stamp tree.Stamp) *pb.LoggedChange {
	uuid := e.UUID
	change := &pb.LoggedChange{Dn: dn, EntryId: uint64(e.ID), Uuid: uuid[:], Csn: stamp.CSN.String()}
	j.logged.Changes = append(j.logged.Changes, change)
	if j.Catalog.KeepsHistory() {
		j.Recorded += int64(3*len(dn) + len(j.logged.Author) + maxOrigin)
	}
	return change
}

// blame makes a refusal name its change. Other errors pass.
func blame(err error, index int, dn string) error {
	refusal, ok := errors.AsType[*directory.Error](err)
	if !ok {
		return err
	}
	named := *refusal
	if named.Code != directory.ErrInvalidDN && len(dn) <= directory.MaxDNSize {
		named.DN = dn
	}
	return &ChangeError{index, &named}
}
