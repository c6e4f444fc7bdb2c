package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// These end a batch of records, of which even the shortest may change many keys.
const (
	batchWeight = 1 << 20
	batchBytes  = 64 << 20
)

// Apply applies durable records that follow Applied. They are visible when it returns, and
// survive a crash once flushed. After an error, Applied is before the record that failed.
func (s *Store) Apply(records []vlsn.Record) (err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.db.Closed() {
		return ErrClosed
	}
	for len(records) > 0 && err == nil {
		records, err = s.applyBatch(records)
	}
	return err
}

// applyBatch applies the first records, all or none, and returns the others.
func (s *Store) applyBatch(records []vlsn.Record) ([]vlsn.Record, error) {
	a := applier{state: s.current.Load().state, batch: s.db.NewBatch()}
	defer a.batch.Close()
	a.editor = tree.NewEditor(a.tree(s.db), a.batch)
	a.editor.KeepsBlocks, a.journal = a.head.Blocks, history.NewJournal(a.batch, &a.head.History)
	for ; len(records) > 0 && a.editor.Weight < batchWeight && a.batch.Size()+a.editor.Writes.Written < batchBytes; records = records[1:] {
		if err := a.record(records[0]); errors.Is(err, errBeginsBatch) {
			break
		} else if err != nil {
			return nil, fmt.Errorf("apply record %d: %w", records[0].VLSN, err)
		}
	}
	return records, s.commit(&a)
}

func (s *Store) commit(a *applier) error {
	a.editor.Writes.MoveTo(a.batch)
	a.journal.Flush()
	a.names = a.editor.Cache
	if err := a.writeLedger(s.current.Load().ledger); err != nil {
		return err
	}
	a.batch.Set(layout.HeadKey, a.head.Encode())
	expired := s.receipts.write(a.batch, a.receipts)
	if err := a.batch.Commit(); err != nil {
		return err
	}
	// Receipts come first: the master forgets its own as soon as it sees the new position.
	s.receipts.add(a.receipts, expired)
	if err := s.publish(a.state); err != nil {
		return err
	}
	if len(a.head.Builds) > 0 {
		s.builder.wake()
	}
	if a.purges {
		s.builder.purge()
	}
	return nil
}

// applier turns records into one batch and the state that follows it.
type applier struct {
	state
	batch    *kv.Batch
	editor   *tree.Editor
	receipts []layout.Receipt
	journal  history.Journal
	// purges is set if the batch deletes what must not linger in the files.
	purges bool
}

var errBeginsBatch = errors.New("the record must be the first of its batch")

// needsCommit reports whether a record must wait for the batch so far: it reads the history, which only
// a commit makes readable, or it may start or end the marks, which are dropped as a span.
func (a *applier) needsCommit(txn *pb.LoggedTransaction) bool {
	marks := txn.Config.GetAddLink().GetMerge() || txn.Config.GetRemoveLink() != "" && a.catalog.Merges()
	return txn.Erasure != nil && a.batch.Size() > 0 || marks && a.batch.Size()+a.editor.Writes.Written > 0
}

func (a *applier) record(r vlsn.Record) (err error) {
	var txn *pb.LoggedTransaction
	var id [16]byte
	if r.Kind == vlsn.Transaction {
		if txn, id, err = unmarshal(r.Payload); err != nil {
			return err
		} else if a.needsCommit(txn) {
			return errBeginsBatch
		}
	}
	previous := a.head.Position
	if previous.VLSN == 0 {
		// The first fingerprint starts from the group's ID, which the store does not know.
		if r.VLSN != 1 {
			return fmt.Errorf("record %d comes first in an empty store", r.VLSN)
		}
	} else if err := r.Follows(previous); err != nil {
		return err
	}
	if r.Term != previous.Term {
		a.terms = append(slices.Clip(a.terms), termStart{r.VLSN, r.Term})
		a.batch.Set(layout.TermKey(r.VLSN), layout.EncodeTerm(r.Term))
	}
	a.head.Position, a.editor.At = r.Position, r.VLSN
	switch r.Kind {
	case vlsn.TermStart:
		return nil
	case vlsn.Membership:
		a.membership = append([]byte{}, r.Payload...)
		a.batch.Set(layout.MembershipKey, string(r.Payload))
		a.followLevel()
		a.editor.KeepsBlocks = a.head.Blocks
		return nil
	case vlsn.Transaction:
		return a.transaction(r.VLSN, txn, id)
	}
	return fmt.Errorf("unknown %v", r.Kind)
}

func (a *applier) transaction(at vlsn.VLSN, txn *pb.LoggedTransaction, id [16]byte) (err error) {
	if id != ([16]byte{}) {
		a.receipts = append(a.receipts, layout.Receipt{ID: id, VLSN: at})
	}
	if txn.Expiry != nil {
		return a.editor.Expire(txn.Expiry.Keys)
	}
	a.journal.Begin(at, txn)
	if err := a.erase(txn); err != nil {
		return err
	}
	if txn.Suffix != "" || txn.Config != nil {
		if err := a.configure(txn); err != nil {
			return err
		}
	}
	if txn.Link != nil {
		err = a.received(at, txn)
	} else {
		err = a.written(txn)
	}
	if err != nil {
		return err
	}
	return a.editor.ApplyLogins(txn.Logins)
}

// written applies the changes that this group has stamped.
func (a *applier) written(txn *pb.LoggedTransaction) error {
	for i, change := range txn.Changes {
		csn, err := directory.ParseCSN(change.Csn)
		if err == nil {
			err = a.change(i, change, tree.Stamp{CSN: csn, Author: txn.Author, UnixSeconds: txn.UnixSeconds})
		}
		if err != nil {
			return fmt.Errorf("a change of %q does not fit the store: %w", change.Dn, withoutCode(err))
		}
		a.head.Context, a.ledger = a.head.Context.With(csn), a.ledger.Stamped(csn)
	}
	a.head.LastID = a.editor.NewestID
	return nil
}

// configure switches to new settings. From here on writes maintain the new
// indexes, so their builds need cover only the entries that exist now.
func (a *applier) configure(txn *pb.LoggedTransaction) error {
	next, err := a.catalog.With(txn.Suffix, txn.Config)
	if err != nil {
		return fmt.Errorf("its settings do not fit the store: %w", withoutCode(err))
	}
	encoded, err := next.Encode()
	if err != nil {
		return err
	}
	a.batch.Set(layout.SettingsKey, encoded)
	if err := a.recordSettings(next); err != nil {
		return err
	}
	before, after := a.catalog.Numbers(), next.Numbers()
	builds := slices.DeleteFunc(slices.Clone(a.head.Builds), func(b layout.Build) bool {
		return b.Index != layout.BlocksBuild && !slices.Contains(after, b.Index)
	})
	for _, index := range before {
		if !slices.Contains(after, index) {
			a.batch.DeleteSpan(index.All())
		}
	}
	for _, index := range after {
		if !slices.Contains(before, index) && a.head.LastID > 0 {
			builds = append(builds, layout.Build{Index: index, Next: 1, Last: a.head.LastID})
		}
	}
	if a.catalog.Merges() && !next.Merges() {
		for _, space := range layout.MarkSpaces {
			a.batch.DeleteSpan(space.Span())
		}
	}
	a.head.Builds, a.catalog, a.editor.Catalog = builds, next, next
	if a.ledger = a.ledger.Configured(next, a.head); txn.Config.GetClearConflicts() {
		a.batch.DeleteSpan(layout.Conflicts.Span())
	}
	return nil
}
