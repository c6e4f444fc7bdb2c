package store

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// Transaction is the content of a transaction record.
type Transaction struct {
	ID      [16]byte
	Author  string
	Changes []Committed
	// Config is nil unless the transaction edits the settings. It may hold a password hash.
	Config *pb.ConfigChange
	// Suffix is set in a group's first transaction only.
	Suffix string
	// Link names the link that received the changes, if one did.
	Link string
}

// Committed is a change as the master accepted it, ready to be requested again:
// names and values are in their stored form, an add has its RDN values and none
// of the attributes that the store maintains, a tree delete is one delete for
// each entry, and the condition is gone.
type Committed struct {
	directory.Change
	CSN  directory.CSN
	UUID string
	// Time is when it was made, as its timestamps say.
	Time time.Time
}

// Decode reads the payload of a transaction record.
func Decode(payload []byte) (Transaction, error) {
	logged, id, err := unmarshal(payload)
	if err != nil {
		return Transaction{}, err
	}
	txn := Transaction{ID: id, Author: logged.Author, Config: logged.Config, Suffix: logged.Suffix, Link: logged.Link.GetName()}
	for i, change := range logged.Changes {
		if change.GetBury() != nil || change.GetMarks() != nil {
			continue
		}
		committed, err := decodeChange(change)
		if err != nil {
			return Transaction{}, fmt.Errorf("undecodable transaction: change %d: %w", i+1, withoutCode(err))
		}
		committed.Time = tree.Stamp{CSN: committed.CSN, UnixSeconds: logged.UnixSeconds}.Time()
		txn.Changes = append(txn.Changes, committed)
	}
	return txn, nil
}

func unmarshal(payload []byte) (_ *pb.LoggedTransaction, id [16]byte, _ error) {
	txn := new(pb.LoggedTransaction)
	if err := proto.Unmarshal(payload, txn); err != nil {
		return nil, id, fmt.Errorf("undecodable transaction: %w", err)
	}
	// Skipping what a later version added would make this node differ in silence.
	if len(txn.ProtoReflect().GetUnknown()) > 0 || txn.Config != nil && len(txn.Config.ProtoReflect().GetUnknown()) > 0 {
		return nil, id, errors.New("undecodable transaction: it has fields that only a newer repnode knows")
	}
	if len(txn.Id) != 0 && len(txn.Id) != len(id) {
		return nil, id, fmt.Errorf("undecodable transaction: its request ID has %d bytes", len(txn.Id))
	}
	copy(id[:], txn.Id)
	return txn, id, nil
}

func decodeChange(logged *pb.LoggedChange) (c Committed, err error) {
	if c.CSN, err = directory.ParseCSN(logged.Csn); err != nil {
		return c, err
	}
	if len(logged.Uuid) != len(layout.UUID{}) {
		return c, fmt.Errorf("its UUID has %d bytes", len(logged.Uuid))
	}
	c.DN, c.UUID = logged.Dn, layout.UUID(logged.Uuid).String()
	switch op := logged.Op.(type) {
	case *pb.LoggedChange_Add:
		c.Op = directory.OpAdd
		c.Attributes, err = decodeAdd(op.Add)
	case *pb.LoggedChange_Modify:
		c.Op, c.Permissive = directory.OpModify, op.Modify.GetPermissive()
		c.Mods, err = tree.DecodeMods(op.Modify.GetMods())
		c.Mods = slices.DeleteFunc(c.Mods, func(m directory.Mod) bool { return catalog.Maintained(m.Name) })
	case *pb.LoggedChange_Delete:
		c.Op = directory.OpDelete
	case *pb.LoggedChange_Rename:
		c.Op = directory.OpRename
		c.NewRDN, c.DeleteOldRDN, c.NewParent = op.Rename.GetNewRdn(), op.Rename.GetDeleteOldRdn(), op.Rename.GetNewParent()
	default:
		err = errors.New("it is of an unknown kind")
	}
	return c, err
}

func decodeAdd(encoded []byte) (attributes []directory.Attribute, _ error) {
	entry, err := layout.DecodeEntry(string(encoded))
	if err != nil {
		return nil, err
	}
	for _, a := range entry.Attributes {
		if !catalog.Maintained(a.Name) {
			attributes = append(attributes, directory.Attribute{Name: a.Name, Values: a.Values})
		}
	}
	return attributes, nil
}

// withoutCode keeps a bad record from passing for the refusal of a client's request.
func withoutCode(err error) error {
	if _, refusal := errors.AsType[*directory.Error](err); refusal {
		return errors.New(err.Error())
	}
	return err
}

// Frees reports whether a transaction adds next to nothing to a store: it deletes entries or
// values, expires tombstones or history, or changes settings other than by a new index, link or definition.
func Frees(payload []byte) bool {
	txn, _, err := unmarshal(payload)
	if err != nil || len(txn.Link.GetConflicts()) > 0 {
		return false
	}
	if c := txn.Config; c != nil && txn.Suffix == "" && (len(c.AddIndexes) > 0 || c.AddLink != nil || c.AddSchema != nil ||
		len(c.AddUnique) > len(c.RemoveUnique) || len(c.References.GetNames()) > 0) {
		return false
	}
	addsValues := func(m *pb.LoggedMod) bool { return m.Op != pb.LoggedMod_OP_DELETE && len(m.Values) > 0 }
	return !slices.ContainsFunc(txn.Changes, func(c *pb.LoggedChange) bool {
		modify := c.GetModify()
		return c.GetDelete() == nil && c.GetBury() == nil && c.GetMarks() == nil && (modify == nil || slices.ContainsFunc(modify.Mods, addsValues))
	})
}
