package node

import (
	"context"
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Store is what the engine needs of whatever the transactions are applied to.
type Store interface {
	// Apply takes consecutive durable records, each whole or not at all.
	Apply([]vlsn.Record) error
	Applied() vlsn.Position
	// TermAt returns the term of an applied record.
	TermAt(vlsn.VLSN) (vlsn.Term, error)
	// Receipt finds the transaction with a request ID among the latest that are applied.
	Receipt(id [16]byte) (vlsn.VLSN, bool)
	// Membership returns the payload of the last membership record applied.
	Membership() []byte
	Flush() error
	// Flushed returns the last VLSN that would survive a crash.
	Flushed() vlsn.VLSN
	Checkpoint(dir string) (at vlsn.Position, membership []byte, err error)
	// Scan reads all of the store's files through fs, and reports damage.
	Scan(fs vfs.FS) error
	// Size returns about how many bytes the store takes on disk.
	Size() int64
	// Compact gives back the space of what has been deleted.
	Compact(context.Context) error
	// HoldGrowth stops or resumes whatever makes the store grow without a record, such as the building of an index.
	HoldGrowth(bool)
	Close() error
}

// A Loader is a Store whose readers go straight to the application's own state, and not to a view of
// the store. Open leaves that state alone, since a node also opens stores only to look at them.
type Loader interface {
	// Load puts the store's content in place of that state. Whichever store was loaded before takes no more records.
	Load() error
	// Held returns how far that state had come by itself. After a crash, that may be beyond Applied.
	Held() vlsn.VLSN
}

// Machine is the application that the engine replicates.
type Machine interface {
	Open(fs vfs.FS, dir string, onFault func(error)) (Store, error)
	// Check reads all of a closed store's files, and reports damage.
	Check(fs vfs.FS, dir string) error
	// Describe writes a transaction as text from which it can be applied again.
	Describe(w io.Writer, transaction vlsn.Record) error
	// Readable returns an error if a transaction holds anything that this program does not know.
	Readable(payload []byte) error
	// Frees reports whether a transaction is worth taking on a full disk, since it adds next to nothing to the store.
	Frees(payload []byte) bool
}

// Machines chooses the machine for a folder or a copy, by the application that it holds.
type Machines func(stream.Application) Machine

func load(store Store) error {
	if loader, is := store.(Loader); is {
		return loader.Load()
	}
	return nil
}
