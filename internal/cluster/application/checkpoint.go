package application

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	stateDir = "state"
	// listFile has the paths within stateDir of the files f-0, f-1 and so on, each ended by a zero byte. A folder's path ends with a slash.
	listFile = "files"
)

func flatName(i int) string { return fmt.Sprint("f-", i) }

// Checkpoint copies the store into a new folder, as files side by side.
func (s *store) Checkpoint(dir string) (at vlsn.Position, members []byte, err error) {
	s.saving.Lock()
	defer s.saving.Unlock()
	if err := pebbledb.MakeDir(s.fs, dir); err != nil {
		return at, nil, err
	}
	m := s.machine
	switch at, members = s.point(); {
	case s.closing == nil: // It has never been loaded.
		err = cmp.Or(s.linkOwnFiles(dir), pack(s.fs, s.path(stateDir), dir, copyFile))
	case m.Disk != nil:
		state := s.fs.PathJoin(dir, stateDir)
		f, failure := s.freeze("Checkpoint", func(*frozen) error { return m.Disk.Checkpoint(state) })
		if s.report(failure); failure != nil {
			return at, nil, failure
		}
		at, members = f.at, f.ledger.GetMembership()
		err = cmp.Or(s.writeSnapshot(s.fs.PathJoin(dir, snapshotFile), f), pack(s.fs, state, dir, vfs.FS.Rename), s.fs.RemoveAll(state))
	default:
		if s.Flushed() < at.VLSN {
			f, failure := s.saveLocked()
			if s.report(failure); failure != nil {
				return at, nil, failure
			}
			at, members = f.at, f.ledger.GetMembership()
		}
		err = s.linkOwnFiles(dir)
	}
	return at, members, cmp.Or(err, pebbledb.SyncDir(s.fs, dir))
}

// linkOwnFiles needs no copy, since these are replaced and never changed.
func (s *store) linkOwnFiles(dir string) error {
	names, err := s.list(func(name string) bool { return name == snapshotFile || isBacklog(name) })
	for i := 0; i < len(names) && err == nil; i++ {
		err = vfs.LinkOrCopy(s.fs, s.path(names[i]), s.fs.PathJoin(dir, names[i]))
	}
	return err
}

// list returns some of the names in the store's folder, in order.
func (s *store) list(wanted func(name string) bool) ([]string, error) {
	names, err := s.fs.List(s.dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	slices.Sort(names)
	return slices.DeleteFunc(names, func(name string) bool { return !wanted(name) }), err
}

func copyFile(fs vfs.FS, from, to string) error {
	return withFile(fs, from, func(file io.ReaderAt, size int64) error {
		return pebbledb.WriteFile(fs, to, func(w io.Writer) error {
			_, err := io.Copy(w, io.NewSectionReader(file, 0, size))
			return err
		})
	})
}

// walk visits all below a folder, parents first. path is from there on, with slashes.
func walk(fs vfs.FS, root, below string, visit func(path string, info os.FileInfo) error) error {
	names, err := fs.List(fs.PathJoin(root, below))
	for i := 0; i < len(names) && err == nil; i++ {
		var info os.FileInfo
		name := path.Join(below, names[i])
		if info, err = fs.Stat(fs.PathJoin(root, name)); err == nil {
			err = visit(name, info)
		}
		if err == nil && info.IsDir() {
			err = walk(fs, root, name, visit)
		}
	}
	return err
}

func (s *store) measureState() {
	var size int64
	// The program may delete files meanwhile, and about is enough.
	_ = walk(s.fs, s.path(stateDir), "", func(_ string, info os.FileInfo) error {
		size += info.Size()
		return nil
	})
	s.stateSize.Store(size)
}

// pack brings a program's files, if it has any, into a checkpoint, which takes neither folders nor all names.
func pack(fs vfs.FS, state, dir string, bring func(fs vfs.FS, from, to string) error) error {
	if _, err := fs.Stat(state); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	var list []byte
	count := 0
	err := walk(fs, state, "", func(name string, info os.FileInfo) error {
		if count++; info.IsDir() {
			list = append(list, name+"/\x00"...)
			return nil
		}
		list = append(list, name+"\x00"...)
		return bring(fs, fs.PathJoin(state, name), fs.PathJoin(dir, flatName(count-1)))
	})
	if err != nil {
		return err
	}
	return writeSmall(fs, fs.PathJoin(dir, listFile), list)
}

// unpack undoes pack, or finishes that after a crash.
func unpack(fs vfs.FS, dir string) error {
	list, err := readSmall(fs, fs.PathJoin(dir, listFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	folders := []string{fs.PathJoin(dir, stateDir)}
	err = pebbledb.MakeDir(fs, folders[0])
	names := strings.Split(string(list), "\x00")
	for i := 0; i < len(names)-1 && err == nil; i++ {
		switch to := fs.PathJoin(dir, stateDir, names[i]); {
		case !filepath.IsLocal(names[i]):
			return damaged(fs.PathJoin(dir, listFile), fmt.Sprintf("names %.200q, which is outside the folder", names[i]))
		case strings.HasSuffix(names[i], "/"):
			folders, err = append(folders, to), pebbledb.MakeDir(fs, to)
		default:
			if _, absent := fs.Stat(to); absent != nil {
				err = fs.Rename(fs.PathJoin(dir, flatName(i)), to)
			}
		}
	}
	for i := 0; i < len(folders) && err == nil; i++ {
		err = pebbledb.SyncDir(fs, folders[i])
	}
	if err != nil {
		return err
	}
	return cmp.Or(fs.Remove(fs.PathJoin(dir, listFile)), pebbledb.SyncDir(fs, dir))
}
