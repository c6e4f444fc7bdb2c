package application

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/encoding/protodelim"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// leastBetweenSnapshots is how much log a restart may have to replay, or as much as the snapshot is large.
// So snapshots never take more of the disk's time than the log does.
const leastBetweenSnapshots = 64 << 20

// saver writes a loaded store's snapshots, in the background.
type saver struct {
	// saving is held while one is written, and is taken before machine.calling.
	saving sync.Mutex
	// flushed is the last record that would survive a crash, and unsaved the size of those after it.
	flushed                 atomic.Uint64
	unsaved                 atomic.Int64
	snapshotSize, stateSize atomic.Int64

	due     chan struct{}
	closing context.Context
	close   context.CancelFunc
	running sync.WaitGroup
}

func (s *store) startSaver() {
	s.due = make(chan struct{}, 1)
	s.closing, s.close = context.WithCancel(context.Background())
	s.measureState()
	s.running.Go(func() {
		for {
			select {
			case <-s.due:
				s.report(s.save())
			case <-s.closing.Done():
				return
			}
			select {
			case <-s.due: // This was asked for before the snapshot was done.
			default:
			}
		}
	})
}

func (s *store) stopSaver() {
	if s.close != nil {
		s.close()
		s.running.Wait()
	}
}

// report stops the node for an error, which may be nil, unless that only follows from the store's end.
func (s *store) report(err error) {
	if err != nil && !errors.Is(err, errUnloaded) && s.closing.Err() == nil {
		s.onFault(err)
	}
}

func (s *store) saveIfDue(least int64) {
	if s.unsaved.Load() >= max(least, s.snapshotSize.Load()) {
		select {
		case s.due <- struct{}{}:
		default:
		}
	}
}

// Flush only asks for a snapshot, since whoever trims the log has other work too. Flushed tells when it is done.
func (s *store) Flush() error {
	s.saveIfDue(1)
	return nil
}

func (s *store) Flushed() vlsn.VLSN { return vlsn.VLSN(s.flushed.Load()) }

// frozen is a store at one record.
type frozen struct {
	ledger *pb.Ledger
	at     vlsn.Position
	// unsaved is as in a saver.
	unsaved int64
	// write is nil for a program on disk.
	write func(io.Writer) error
}

// freeze makes one call to the program between two commands, and copies the ledger there.
func (s *store) freeze(method string, run func(*frozen) error) (f frozen, _ error) {
	m := s.machine
	m.calling.Lock()
	defer m.calling.Unlock()
	if !s.live || s.failure != nil {
		return f, errUnloaded
	}
	f = frozen{ledger: s.encode(), at: s.applied, unsaved: s.unsaved.Load()}
	s.failure = call(method, func() error { return run(&f) })
	return f, s.failure
}

func (s *store) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	_, err := s.saveLocked()
	return err
}

func (s *store) saveLocked() (f frozen, err error) {
	if m := s.machine; m.Disk != nil {
		f, err = s.freeze("Sync", func(*frozen) error { return m.Disk.Sync() })
	} else {
		f, err = s.freeze("Snapshot", func(f *frozen) error {
			if f.write = m.Memory.Snapshot(); f.write == nil {
				return errors.New("it returned no function")
			}
			return nil
		})
	}
	if err == nil {
		err = s.writeSnapshot(s.path(snapshotFile), f)
	}
	if err != nil {
		return f, err
	}
	if info, err := s.fs.Stat(s.path(snapshotFile)); err == nil {
		s.snapshotSize.Store(info.Size())
	}
	s.flushed.Store(uint64(f.at.VLSN))
	s.unsaved.Add(-f.unsaved)
	s.measureState()
	return f, s.dropBacklog()
}

func (s *store) writeSnapshot(path string, f frozen) error {
	write := func(w io.Writer) error {
		if state := f.write; state != nil {
			f.write = nil
			return call("the function from Snapshot", func() error { return state(interruptible{w, s.closing}) })
		}
		return nil
	}
	err := writeSealed(s.fs, path, func(w io.Writer) error {
		if _, err := protodelim.MarshalTo(w, f.ledger); err != nil {
			return err
		}
		return write(w)
	})
	if err != nil {
		_ = write(io.Discard) // The program may have something to release.
	}
	return err
}

// interruptible fails once stop ends, so that a node need not finish a large snapshot before it can.
type interruptible struct {
	io.Writer
	stop context.Context
}

func (w interruptible) Write(p []byte) (int, error) {
	if w.stop.Err() != nil {
		return 0, errUnloaded
	}
	return w.Writer.Write(p)
}
