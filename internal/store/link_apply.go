package store

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// received applies a link's changes together with its new state.
func (a *applier) received(at vlsn.VLSN, txn *pb.LoggedTransaction) (err error) {
	newest := a.head.Context.Newest()
	arrival := layout.Arrival{Newest: layout.PackCSN(newest)}
	for i, change := range txn.Changes {
		csn, err := directory.ParseCSN(change.Csn)
		if err == nil {
			err = a.change(i, change, tree.Stamp{CSN: csn, Received: true})
		}
		if err != nil {
			return fmt.Errorf("a change of %q does not fit the store: %w", change.Dn, withoutCode(err))
		}
		if a.head.Context = a.head.Context.With(csn); !csn.IsZero() && csn.Compare(newest) <= 0 {
			arrival.Late = append(arrival.Late, layout.Version{CSN: layout.PackCSN(csn), UUID: layout.UUID(change.Uuid)})
		}
	}
	if a.head.LastID = a.editor.NewestID; len(arrival.Late) > 0 {
		a.editor.Writes.Set(layout.ArrivalKey(at), arrival.Encode())
	}
	for _, conflict := range txn.Link.Conflicts {
		if err := a.keep(conflict); err != nil {
			return fmt.Errorf("a conflict of %q does not fit the store: %w", conflict.Dn, withoutCode(err))
		}
	}
	if txn.Link.Stamped != "" {
		stamped, err := directory.ParseCSN(txn.Link.Stamped)
		if err != nil {
			return withoutCode(err)
		}
		a.ledger = a.ledger.Stamped(stamped)
	}
	a.ledger, err = a.ledger.Moved(txn.Link.State, a.head.Context)
	return withoutCode(err)
}

// keep writes straight to the batch, so that a later clearing in the same batch takes it along.
func (a *applier) keep(conflict *pb.StoredConflict) error {
	csn, err := directory.ParseCSN(conflict.Csn)
	if err != nil {
		return err
	}
	if len(conflict.Uuid) != len(layout.UUID{}) {
		return fmt.Errorf("its UUID has %d bytes", len(conflict.Uuid))
	}
	version := layout.Version{CSN: layout.PackCSN(csn), UUID: layout.UUID(conflict.Uuid)}
	key, deterministic := layout.ConflictKey(version), proto.MarshalOptions{Deterministic: true}
	if conflict.Part != pb.StoredConflict_PART_UNSPECIFIED {
		part, err := deterministic.Marshal(&pb.StoredConflict{Part: conflict.Part, Attributes: conflict.Attributes})
		if err != nil {
			return err
		}
		key = layout.PartConflictKey(version, string(part))
	}
	encoded, err := deterministic.Marshal(conflict)
	a.batch.Set(key, string(encoded))
	return err
}

func (a *applier) writeLedger(stored *ledger.Ledger) error {
	if a.ledger == stored {
		return nil
	}
	encoded, err := a.ledger.Encode()
	a.batch.Set(layout.LedgerKey, encoded)
	return err
}
