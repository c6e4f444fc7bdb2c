package pebbledb

import (
	"errors"
	"io"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Disk returns the real file system, creating folders 0700 and files 0600.
func Disk() vfs.FS { return privateDisk{vfs.Default} }

type privateDisk struct{ vfs.FS }

func (d privateDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	if err == nil && category == "pebble-wal" {
		file = prewritten{file}
	}
	return restrict(name, file, err)
}

func (d privateDisk) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(from, to, category)
	if err != nil {
		return nil, err
	}
	return prewritten{file}, nil
}

// prewritten is a write-ahead log that is filled with zeros ahead of its records. A sync
// then stores those alone, and not the file's new size and blocks too. pebble reads the
// zeros as the log's end, as it does whatever a reused file held before.
type prewritten struct{ vfs.File }

func (f prewritten) Preallocate(offset, length int64) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	// In small writes, so that the kernel caches the file in small pages.
	var zeros [16 << 10]byte
	for at := info.Size(); at < offset+length && err == nil; at += int64(len(zeros)) {
		_, err = f.WriteAt(zeros[:], at)
	}
	return err
}

func (d privateDisk) OpenReadWrite(name string, category vfs.DiskWriteCategory, opts ...vfs.OpenOption) (vfs.File, error) {
	file, err := d.FS.OpenReadWrite(name, category, opts...)
	return restrict(name, file, err)
}

func (d privateDisk) Lock(name string) (io.Closer, error) {
	lock, err := d.FS.Lock(name)
	return restrict(name, lock, err)
}

func (d privateDisk) MkdirAll(dir string, _ os.FileMode) error { return d.FS.MkdirAll(dir, 0o700) }

func (d privateDisk) Unwrap() vfs.FS { return d.FS }

func restrict[F io.Closer](name string, file F, err error) (F, error) {
	var none F
	if err != nil {
		return none, err
	}
	if err := os.Chmod(name, 0o600); err != nil {
		return none, errors.Join(err, file.Close())
	}
	return file, nil
}

// Restrict closes an existing folder on the real disk to everybody but its owner.
func Restrict(fs vfs.FS, dir string) error {
	if _, onDisk := fs.(privateDisk); !onDisk {
		return nil
	}
	// A mounted volume may belong to somebody else. What we put in it is still 0600 or 0700.
	if err := os.Chmod(dir, 0o700); !errors.Is(err, os.ErrPermission) {
		return err
	}
	return nil
}

// SyncDir makes the names in dir survive a power cut.
func SyncDir(fs vfs.FS, dir string) error {
	handle, err := fs.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}

// MakeDir creates dir and its parents so that they survive a power cut.
func MakeDir(fs vfs.FS, dir string) error {
	parent := fs.PathDir(dir)
	if _, err := fs.Stat(parent); errors.Is(err, os.ErrNotExist) && parent != dir {
		if err := MakeDir(fs, parent); err != nil {
			return err
		}
	}
	if err := fs.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return SyncDir(fs, parent)
}

// WriteFile replaces name with what fill writes. After a power cut the file is
// whole or as it was; after a nil return it is whole.
func WriteFile(fs vfs.FS, name string, fill func(io.Writer) error) error {
	temp := name + ".tmp"
	file, err := fs.Create(temp, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if err = fill(copyingWriter{file}); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, fs.Remove(temp))
	}
	if err := fs.Rename(temp, name); err != nil {
		return err
	}
	return SyncDir(fs, fs.PathDir(name))
}

// copyingWriter keeps io.Writer's promise not to change the caller's bytes,
// which a vfs.File does not make.
type copyingWriter struct{ file vfs.File }

func (w copyingWriter) Write(p []byte) (int, error) { return w.file.Write(append([]byte(nil), p...)) }
