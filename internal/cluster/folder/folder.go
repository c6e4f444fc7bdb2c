// Package folder lays out a node's data folder, and guards it with a lock and a
// format version.
//
//	FORMAT            the format version: the level that a program needs to use the folder
//	LOCK              held by the one process that uses the folder
//	CURRENT           names the data-N in use; without it the folder holds no group
//	data-N/log        the log; its label is the node's Identity
//	data-N/store-M    the store that the Identity names
//	data-N/DAMAGED    says what damage was found there; the next start repairs it
//	data-N/REJOINS    its identity is unreadable, and this is the name and role to join with
//	data-N/REPLACES   a repair made it; names the damaged data, which goes once the node has caught up
//	RESERVE           disk space that is given up when the disk is full
//	lost/             rolled-back transactions, as text
//	staging/          a copy on its way in
//	checkpoints/      copies on their way out
//
// A new data-N is built beside the old one, which is kept, and replacing CURRENT
// switches to it atomically. Start at Open.
package folder

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	formatLine = "repnode data folder, format %d\n"
	dataName   = "data-%d"
)

// ErrInUse reports a folder that another node or tool has open.
var ErrInUse = errors.New("is in use by another repnode")

// Folder is an open, locked data folder.
type Folder struct {
	FS      vfs.FS
	Dir     string
	Reserve *Reserve

	lock    io.Closer
	current int
	// lastBackup is a Unix time, or 0.
	lastBackup atomic.Int64

	formatting sync.Mutex
	format     stream.Level
}

// Open locks a data folder, creating it if need be. A nil fs is the real disk.
func Open(fs vfs.FS, dir string) (*Folder, error) {
	if fs == nil {
		fs = pebbledb.Disk()
	}
	if err := pebbledb.MakeDir(fs, dir); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	f := &Folder{FS: fs, Dir: dir, Reserve: &Reserve{FS: fs, path: fs.PathJoin(dir, "RESERVE")}}
	lock, err := fs.Lock(f.path("LOCK"))
	// pebble has only words for a lock that this very process holds.
	if errors.Is(err, syscall.EAGAIN) || (err != nil && strings.Contains(err.Error(), "lock held")) {
		return nil, fmt.Errorf("the folder %s %w", dir, ErrInUse)
	} else if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w", err)
	}
	f.lock = lock
	if err := f.load(); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return f, nil
}

// OpenExisting is Open for tools, which must not make a folder out of a typing error.
func OpenExisting(fs vfs.FS, dir string) (*Folder, error) {
	if fs == nil {
		fs = pebbledb.Disk()
	}
	if _, err := fs.Stat(fs.PathJoin(dir, "CURRENT")); errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%s is not the data folder of a node", dir)
	}
	return Open(fs, dir)
}

func (f *Folder) load() error {
	version, err := f.readNumber("FORMAT", formatLine)
	if errors.Is(err, os.ErrNotExist) {
		return f.claim()
	} else if err != nil {
		return err
	}
	if f.format = stream.Level(version); version > int(membership.HighestLevel) {
		return fmt.Errorf("the folder %s has format %d, and this repnode reads up to %d; upgrade it", f.Dir, version, membership.HighestLevel)
	}
	f.loadBackupTime()
	if f.current, err = f.readNumber("CURRENT", dataName+"\n"); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// claim marks a new folder as ours, unless we would later delete what it holds.
func (f *Folder) claim() error {
	names, err := f.FS.List(f.Dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasPrefix(name, "data-") || slices.Contains([]string{"CURRENT", "lost", "staging", "checkpoints"}, name) {
			return fmt.Errorf("the folder %s holds %q but no FORMAT file; choose an empty folder", f.Dir, name)
		}
	}
	if err := pebbledb.Restrict(f.FS, f.Dir); err != nil {
		return err
	}
	return f.SetFormat(1)
}

// SetFormat keeps programs below a level from using the folder, and lets those from there on.
func (f *Folder) SetFormat(level stream.Level) error {
	return f.changeFormat(func(stream.Level) stream.Level { return level })
}

// RaiseFormat is SetFormat, unless the folder needs a higher level already.
func (f *Folder) RaiseFormat(level stream.Level) error {
	return f.changeFormat(func(was stream.Level) stream.Level { return max(was, level) })
}

func (f *Folder) changeFormat(change func(was stream.Level) stream.Level) error {
	f.formatting.Lock()
	defer f.formatting.Unlock()
	if level := change(f.format); level != f.format {
		if err := f.writeNumber("FORMAT", formatLine, int(level)); err != nil {
			return err
		}
		f.format = level
	}
	return nil
}

func (f *Folder) readNumber(name, pattern string) (n int, err error) {
	text, err := readStart(f.FS, f.path(name), 256)
	if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscanf(text, pattern, &n); err != nil || n < 1 {
		return 0, fmt.Errorf("%s holds %q, which no repnode wrote", f.path(name), text)
	}
	return n, nil
}

func readStart(fs vfs.FS, path string, limit int64) (string, error) {
	file, err := fs.Open(path)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(file, limit))
	return string(text), errors.Join(err, file.Close())
}

func (f *Folder) writeNumber(name, pattern string, n int) error {
	return pebbledb.WriteFile(f.FS, f.path(name), func(w io.Writer) error {
		_, err := fmt.Fprintf(w, pattern, n)
		return err
	})
}

// Close releases the lock.
func (f *Folder) Close() error { return f.lock.Close() }

func (f *Folder) path(name string) string { return f.FS.PathJoin(f.Dir, name) }

// Staging returns the folder that receives a copy.
func (f *Folder) Staging() string { return f.path("staging") }

// Checkpoints returns the folder of the copies that this node serves.
func (f *Folder) Checkpoints() string { return f.path("checkpoints") }

// Current returns the data in use, or false if the folder holds no group.
func (f *Folder) Current() (Data, bool) { return f.data(f.current), f.current > 0 }

func (f *Folder) data(n int) Data { return Data{f.FS, f.path(fmt.Sprintf(dataName, n)), n} }

// Next returns a new, empty place for data, to be filled and then passed to Switch.
// It never reuses one: what looks abandoned may be an operator's only copy.
func (f *Folder) Next() (Data, error) {
	for n := f.current + 1; ; n++ {
		data := f.data(n)
		if _, err := f.FS.Stat(data.Dir); errors.Is(err, os.ErrNotExist) {
			return data, pebbledb.MakeDir(f.FS, data.Dir)
		} else if err != nil {
			return Data{}, err
		}
	}
}

// Switch makes data current, atomically. What was current stays where it is.
func (f *Folder) Switch(data Data) error {
	if err := pebbledb.SyncDir(f.FS, data.Dir); err != nil {
		return err
	}
	if err := f.writeNumber("CURRENT", dataName+"\n", data.number); err != nil {
		return err
	}
	f.current = data.number
	return nil
}
