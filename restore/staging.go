package restore

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// ErrStaging marks a failure of the receiver's own disk, which no other provider can cure.
var ErrStaging = errors.New("cannot write the copy")

// Staging is the folder that receives a copy. It holds the whole copy, synced, only
// once Fetch or Unpack has returned nil; until then it holds a part to resume from.
type Staging struct {
	FS  vfs.FS
	Dir string
}

func stagingError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrStaging, err)
}

// prepare creates the folder, and removes from it what the manifest does not list.
func (s Staging) prepare(m *pb.Manifest) error {
	if err := pebbledb.MakeDir(s.FS, s.Dir); err != nil {
		return stagingError(err)
	}
	names, err := s.FS.List(s.Dir)
	for _, name := range names {
		if !slices.ContainsFunc(m.GetFiles(), func(f *pb.Manifest_File) bool { return f.GetName() == name }) {
			err = errors.Join(err, s.FS.RemoveAll(s.FS.PathJoin(s.Dir, name)))
		}
	}
	return stagingError(err)
}

func (s Staging) seal() error { return stagingError(pebbledb.SyncDir(s.FS, s.Dir)) }

// receive completes one file. fill must write the file's bytes from the given
// offset on. A file that fails its checksum is removed.
func (s Staging) receive(want *pb.Manifest_File, m *meter, fill func(to io.Writer, offset int64) error) (err error) {
	path := s.FS.PathJoin(s.Dir, want.GetName())
	sum := sha256.New()
	have, err := copyFile(sum, s.FS, path)
	var file vfs.File
	if err == nil && have <= int64(want.GetSize()) {
		file, err = s.FS.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	} else {
		sum, have = sha256.New(), 0
		file, err = s.FS.Create(path, vfs.WriteCategoryUnspecified)
	}
	if err != nil {
		return stagingError(err)
	}
	m.add(have)
	w := &fileWriter{file: file, sum: sum, offset: have, size: int64(want.GetSize()), meter: m}
	if have < w.size {
		err = fill(w, have)
	}
	if err = errors.Join(err, stagingError(errors.Join(file.Sync(), file.Close()))); err != nil {
		return err
	}
	if w.offset < w.size || !bytes.Equal(sum.Sum(nil), want.GetSha256()) {
		m.add(-w.offset)
		return errors.Join(fmt.Errorf("%w: %s is cut short or fails its checksum", ErrDamaged, want.GetName()), stagingError(s.FS.Remove(path)))
	}
	return nil
}

// fileWriter appends to a staged file, up to the size that the manifest promised.
type fileWriter struct {
	file         vfs.File
	sum          hash.Hash
	offset, size int64
	meter        *meter
}

func (w *fileWriter) Write(p []byte) (int, error) {
	if int64(len(p)) > w.size-w.offset {
		return 0, fmt.Errorf("%w: a file is longer than its %d bytes", ErrDamaged, w.size)
	}
	w.sum.Write(p)
	n, err := w.file.WriteAt(p, w.offset)
	w.offset += int64(n)
	w.meter.add(int64(n))
	return n, stagingError(err)
}
