// Package application makes a program's state machine one that a node can run.
//
// Beside the program's state it keeps a ledger of what the engine needs back: the position, the membership,
// and the receipts and results of the latest commands. A store's folder holds:
//
//	snapshot      the ledger, and then the state of a program that keeps it in memory
//	state/        the files of a program that keeps its state on disk
//	backlog-N     records that `repnode recover` has added without the program, which applies them at its next start
//	files, f-N    state/ made flat, in a checkpoint
//
// Start at Machine for what is applied, and at Proposer for how it gets there.
package application

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Memory is a state that the engine saves and loads whole. engine.StateMachine describes it.
type Memory interface {
	Snapshot() func(io.Writer) error
	Restore(io.Reader) error
}

// Disk is a state that keeps files of its own. engine.DiskStateMachine describes it.
type Disk interface {
	Open(dir string) (applied uint64, err error)
	Sync() error
	Checkpoint(dir string) error
	Close() error
}

// Machine is a node.Machine. It has either Memory or Disk. With no field set it serves the tools
// that work on a stopped node's folder, and a witness.
type Machine struct {
	Apply  func(Command) ([]byte, error)
	Memory Memory
	Disk   Disk

	// calling is held around each call to the program, together with what the ledger notes of it.
	calling sync.Mutex
	// loaded is the store whose content the program has.
	loaded  atomic.Pointer[store]
	awaited awaited
}

// call runs one of the program's methods, and turns a panic into an error.
func call(method string, run func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the state machine panicked in %s: %v\n%s", method, cause, debug.Stack())
		}
	}()
	if err := run(); err != nil {
		return fmt.Errorf("the state machine failed in %s: %w", method, err)
	}
	return nil
}

// Check reads the engine's own files in a closed store.
func (*Machine) Check(fs vfs.FS, dir string) error {
	names, err := fs.List(dir)
	for _, name := range names {
		if name == snapshotFile || name == listFile || isBacklog(name) {
			// A store in use deletes its backlog once it has a snapshot.
			if _, err := verifySealed(fs, fs.PathJoin(dir, name)); err != nil && !errors.Is(err, os.ErrNotExist) {
				return err
			}
		}
	}
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// Readable refuses a command in a newer form.
func (*Machine) Readable(payload []byte) error {
	_, _, err := Decode(vlsn.Record{Kind: vlsn.Transaction, Payload: payload}, stream.GroupID{})
	return err
}

// Frees is false: only the program knows what a command does.
func (*Machine) Frees([]byte) bool { return false }
