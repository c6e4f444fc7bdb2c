package service

import (
	"fmt"
	"io"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/knownfields"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/kv"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Machine is the directory, as the engine sees it.
type Machine struct{ Logger hclog.Logger }

// Open opens a store.
func (m Machine) Open(fs vfs.FS, dir string, onFault func(error)) (node.Store, error) {
	opened, err := store.Open(dir, store.Options{FS: fs, Logger: m.Logger, OnFault: onFault})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// Check reads every table of a closed store.
func (Machine) Check(fs vfs.FS, dir string) error { return kv.CheckTables(fs, dir) }

// Describe writes a transaction as LDIF that `repnode apply` accepts.
func (Machine) Describe(w io.Writer, record vlsn.Record) error {
	t, err := store.Decode(record.Payload)
	if err != nil {
		return fmt.Errorf("record %d: %w", record.VLSN, err)
	}
	out := ldif.NewWriter(w)
	comment := fmt.Sprintf("VLSN %d, term %d, by %s", record.VLSN, record.Term, t.Author)
	if t.Link != "" {
		comment = fmt.Sprintf("VLSN %d, term %d, through link %s, which fetches it again by itself", record.VLSN, record.Term, t.Link)
	}
	for _, line := range DescribeConfig(t.Config) {
		comment += "\nA setting, to be made again by hand: " + line
	}
	if err := out.WriteComment(comment); err != nil {
		return err
	}
	for _, c := range t.Changes {
		if err := out.WriteChange(c.Change); err != nil {
			return err
		}
	}
	return out.Flush()
}

// Readable returns an error for a transaction with anything that only a newer repnode knows.
func (Machine) Readable(payload []byte) error { return knownfields.Check(payload, transactionFields) }

var transactionFields = (*pb.LoggedTransaction)(nil).ProtoReflect().Descriptor()

// Frees reports whether a transaction only removes things, or changes a setting that takes no room.
func (Machine) Frees(payload []byte) bool { return store.Frees(payload) }

// PauseLinks returns the transactions that keep a fork from following the providers of its original.
func PauseLinks(forked node.Store) (payloads [][]byte, _ error) {
	st := forked.(*store.Store)
	view, err := st.View()
	if err != nil {
		return nil, err
	}
	defer view.Close()
	planner := st.NewPlanner(time.Now)
	for _, link := range view.Catalog().Links() {
		plan, err := planner.Plan(store.Request{Config: &pb.ConfigChange{PauseLink: link.Name()}})
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, plan.Payload())
	}
	return payloads, nil
}
