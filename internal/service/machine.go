package service

import (
	"fmt"
	"io"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/knownfields"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Machine is the directory, as the engine sees it.
type Machine struct {
	Logger hclog.Logger
	// Cache is as store.Options.CacheSize.
	Cache int64
}

// Machines returns what a tool needs for a stopped node's folder, which may hold another application than the directory.
func Machines(held stream.Application) node.Machine {
	if held.Name != "" {
		return new(application.Machine)
	}
	return Machine{}
}

// Open opens a store.
func (m Machine) Open(fs vfs.FS, dir string, onFault func(error)) (node.Store, error) {
	opened, err := store.Open(dir, store.Options{FS: fs, Logger: m.Logger, OnFault: onFault, CacheSize: m.Cache})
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

// NoteLoss returns the transactions with which a recovered store begins: from level 2 on, one
// that remembers which of its own changes it may have lost.
func NoteLoss(recovered node.Store, level stream.Level) ([][]byte, error) {
	return planSettings(recovered, func(view *store.View) []*pb.ConfigChange { return losses(view, level) })
}

// PauseLinks is NoteLoss for a fork, which must also not follow the providers of its original.
func PauseLinks(forked node.Store, level stream.Level) ([][]byte, error) {
	return planSettings(forked, func(view *store.View) []*pb.ConfigChange {
		changes := losses(view, level)
		for _, link := range view.Catalog().Links() {
			changes = append(changes, &pb.ConfigChange{PauseLink: link.Name()})
		}
		return changes
	})
}

func losses(view *store.View, level stream.Level) []*pb.ConfigChange {
	c := view.Catalog()
	if level < 2 || !c.OwnsSID() {
		return nil
	}
	// While CSNs are ahead of the clock, each is only just above the one before.
	end := time.Now()
	if newest := view.Newest().Newest().Time(); newest.After(end) {
		end = newest.Add(time.Second)
	}
	return []*pb.ConfigChange{catalog.Losing(csn.Span{After: view.Newest().Get(c.SID()), Until: c.Next(directory.CSN{}, end)})}
}

func planSettings(stopped node.Store, changes func(*store.View) []*pb.ConfigChange) (payloads [][]byte, _ error) {
	st, isDirectory := stopped.(*store.Store)
	if !isDirectory {
		return nil, nil
	}
	view, err := st.View()
	if err != nil {
		return nil, err
	}
	defer view.Close()
	planner := st.NewPlanner(time.Now)
	for _, change := range changes(view) {
		plan, err := planner.Plan(store.Request{Config: change})
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, plan.Payload())
	}
	return payloads, nil
}
