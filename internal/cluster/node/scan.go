package node

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	// firstScan leaves a starting node alone for a moment. A scan follows each start, so
	// that a node which is restarted more often than scanEvery is scanned too.
	firstScan = 30 * time.Second
	scanEvery = 7 * 24 * time.Hour
	// scanRate is in bytes per second.
	scanRate = 4 << 20
)

// runScanner looks for damage in files that nobody reads, before a peer or a backup needs them.
func (n *Node) runScanner(d *disk) {
	for pause := cmp.Or(n.config.ScanAfter, firstScan); sleep(d.ctx, pause); pause = scanEvery {
		if err := d.scan(d.ctx, scanRate); err != nil && d.ctx.Err() == nil {
			n.logger.Warn("could not check the files for damage", "error", err)
		}
	}
}

// Scan reads all tables of the log and the store at full speed. It returns the damage that
// it finds, which the node then repairs.
func (n *Node) Scan(ctx context.Context) error {
	if err := n.enlist(); err != nil {
		return err
	}
	defer n.workers.Done()
	return n.disk().scan(ctx, 0)
}

func (d *disk) scan(ctx context.Context, rate int64) error {
	fs := &scanFS{FS: d.folder.FS, ctx: ctx, rate: rate}
	store := d.currentStore()
	err := store.Scan(fs)
	if store != d.currentStore() {
		err = nil // A restore has replaced it with a copy that it has checked.
	} else if err != nil {
		err = storeFault{err}
	}
	if err == nil {
		err = d.log.Scan(fs)
	}
	if errors.Is(err, pebbledb.ErrDamaged) {
		d.failed(err)
	}
	return cmp.Or(d.unusable(), err)
}

func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

// scanFS reads from the disk itself, at no more than rate bytes per second unless that is 0, until ctx ends.
type scanFS struct {
	vfs.FS
	ctx  context.Context
	rate int64
	// unpaid counts the bytes that were read since the last pause.
	unpaid int64
}

func (fs *scanFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := fs.FS.Open(name, options...)
	if err != nil {
		return nil, err
	}
	dropCached(file)
	return scanFile{file, fs}, nil
}

type scanFile struct {
	vfs.File
	fs *scanFS
}

func (f scanFile) ReadAt(p []byte, offset int64) (int, error) {
	fs := f.fs
	if fs.unpaid += int64(len(p)); fs.rate > 0 && fs.unpaid > fs.rate/8 {
		sleep(fs.ctx, time.Duration(fs.unpaid)*time.Second/time.Duration(fs.rate))
		fs.unpaid = 0
	}
	if err := fs.ctx.Err(); err != nil {
		return 0, err
	}
	return f.File.ReadAt(p, offset)
}
