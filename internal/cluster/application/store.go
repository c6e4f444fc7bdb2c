package application

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/repnode/repnode/internal/cluster/node"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const snapshotFile = "snapshot"

var errUnloaded = errors.New("the store has been closed or replaced")

// store is a node.Store and a node.Loader. Until Load it is only files and their ledger.
type store struct {
	*ledger
	machine *Machine
	fs      vfs.FS
	dir     string
	onFault func(error)
	// saved is the ledger in the snapshot, or nil. Load drops it.
	saved *pb.Ledger
	saver

	// These are guarded by machine.calling.
	// live says that the program has this store's content, and failure why it cannot be trusted with more.
	live    bool
	failure error
	// held is the last command that a program on disk held when it was opened.
	held vlsn.VLSN
}

// Open checks a store's files, and reads its ledger.
func (m *Machine) Open(fs vfs.FS, dir string, onFault func(error)) (node.Store, error) {
	s := &store{machine: m, fs: fs, dir: dir, onFault: onFault}
	size, err := verifySealed(fs, s.path(snapshotFile))
	if err == nil {
		err = s.readSnapshot(func(saved *pb.Ledger, _ io.Reader) error {
			s.saved = saved
			return nil
		})
	}
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	if s.ledger, err = decodeLedger(s.saved); err != nil {
		return nil, damaged(s.path(snapshotFile), err.Error())
	}
	if err := cmp.Or(unpack(fs, dir), s.readBacklog(s.note)); err != nil {
		return nil, err
	}
	s.snapshotSize.Store(size)
	s.flushed.Store(uint64(s.applied.VLSN))
	return s, nil
}

func (s *store) path(name string) string { return s.fs.PathJoin(s.dir, name) }

func (s *store) readSnapshot(read func(saved *pb.Ledger, state io.Reader) error) error {
	return readSealed(s.fs, s.path(snapshotFile), func(body *bufio.Reader) error {
		saved := new(pb.Ledger)
		if err := (protodelim.UnmarshalOptions{MaxSize: 2 * (keptResults + MaxCommand)}).UnmarshalFrom(body, saved); err != nil {
			return damaged(s.path(snapshotFile), errLedger.Error())
		}
		return read(saved, body)
	})
}

// Load gives the program this store's content.
func (s *store) Load() error {
	m := s.machine
	if before := m.loaded.Swap(s); before != nil {
		if err := before.Close(); err != nil && !errors.Is(err, pebbledb.ErrDamaged) {
			return err
		}
	}
	if err := s.load(); err != nil {
		return err
	}
	s.startSaver()
	if s.saved != nil {
		s.saved = nil
		return nil
	}
	// With a snapshot from the start, every later Load begins with Restore.
	return s.save()
}

// Held returns the last command that a program on disk had when it was loaded.
func (s *store) Held() vlsn.VLSN { return s.held }

func (s *store) load() (err error) {
	m := s.machine
	m.calling.Lock()
	defer m.calling.Unlock()
	if err := pebbledb.MakeDir(s.fs, s.dir); err != nil {
		return err
	}
	if m.Disk != nil {
		err = s.openState()
	} else if s.live = true; s.saved != nil {
		err = s.readSnapshot(func(_ *pb.Ledger, state io.Reader) error {
			return call("Restore", func() error { return m.Memory.Restore(state) })
		})
	}
	if err == nil && s.applied.VLSN > vlsn.VLSN(s.saved.GetApplied().GetVlsn()) {
		s.ledger, _ = decodeLedger(s.saved) // Open has decoded it.
		err = s.readBacklog(s.apply)
	}
	s.failure = err
	return err
}

func (s *store) openState() error {
	if err := pebbledb.MakeDir(s.fs, s.path(stateDir)); err != nil {
		return err
	}
	err := call("Open", func() error {
		held, err := s.machine.Disk.Open(s.path(stateDir))
		s.held = vlsn.VLSN(held)
		return err
	})
	if s.live = err == nil; s.live && uint64(s.held) < s.saved.GetLastCommand() {
		return damaged(s.path(stateDir), fmt.Sprintf("holds the commands up to index %d, and had synced those up to %d", s.held, s.saved.GetLastCommand()))
	}
	return err
}

// Apply hands the commands among the records to the program, or without one leaves them in the backlog.
func (s *store) Apply(records []vlsn.Record) error {
	m := s.machine
	m.calling.Lock()
	defer m.calling.Unlock()
	if m.Apply == nil {
		return s.postpone(records)
	} else if !s.live {
		return errUnloaded
	}
	for i := 0; i < len(records) && s.failure == nil; i++ {
		s.failure = s.apply(records[i])
	}
	s.saveIfDue(leastBetweenSnapshots)
	return s.failure
}

func (s *store) apply(record vlsn.Record) error {
	s.unsaved.Add(int64(record.Size()))
	command, is, err := Decode(record, s.members.Group)
	if !is {
		return cmp.Or(err, s.note(record))
	}
	r := result{at: record.VLSN, lost: record.VLSN <= s.held}
	if !r.lost {
		err := call("Apply", func() (err error) {
			r.value, err = s.machine.Apply(command)
			return err
		})
		if err != nil {
			return fmt.Errorf("command %d: %w", record.VLSN, err)
		}
		r.value = bytes.Clone(r.value)
	}
	s.noteCommand(command.ID, r)
	s.machine.awaited.deliver(command.ID, r)
	return s.note(record)
}

// Scan reads the engine's own files. Those of a program on disk are its own to check.
func (s *store) Scan(fs vfs.FS) error { return s.machine.Check(fs, s.dir) }

func (s *store) Size() int64                 { return s.snapshotSize.Load() + s.stateSize.Load() }
func (*store) Compact(context.Context) error { return nil }
func (*store) HoldGrowth(bool)               {}

// Close ends the program's use of the store. A state in memory stays as it is, for those who read it.
func (s *store) Close() (err error) {
	m := s.machine
	if s.stopSaver(); m.Disk != nil && s.unsaved.Load() > 0 {
		// The ledger must not fall behind the state, or the results in between would be lost.
		if err = s.save(); errors.Is(err, errUnloaded) {
			err = nil
		}
	}
	s.saving.Lock()
	defer s.saving.Unlock()
	m.calling.Lock()
	defer m.calling.Unlock()
	if s.live && m.Disk != nil {
		err = errors.Join(err, call("Close", m.Disk.Close))
	}
	s.live = false
	return err
}
