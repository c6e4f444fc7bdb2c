package folder

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// The endings of the files of a directory's losses, and of another application's.
const (
	LostLDIF     = ".ldif"
	LostCommands = ".commands"
)

// These start the file of a loss that is certain, and of one that is not.
const (
	CertainHeading   = "# These transactions were rolled back.\n\n"
	UncertainHeading = "# These transactions may have been lost: the cluster may hold some of them.\n\n"
)

// Describe writes one transaction as text.
type Describe func(w io.Writer, transaction vlsn.Record) error

// Lost keeps rolled-back transactions, one file per rollback.
type Lost struct {
	Folder   *Folder
	Describe Describe
	Ending   string
}

// LostDir returns the folder of rolled-back transactions.
func (f *Folder) LostDir() string { return f.path("lost") }

// Save writes a loss to its file, and syncs it.
func (l Lost) Save(loss rollback.Loss) error {
	fs, dir := l.Folder.FS, l.Folder.LostDir()
	if err := pebbledb.MakeDir(fs, dir); err != nil {
		return err
	}
	name := fmt.Sprintf("%010d-%020d-%.8s%s", loss.Last.Term, loss.Last.VLSN, loss.Last.Fingerprint, l.Ending)
	return pebbledb.WriteFile(fs, fs.PathJoin(dir, name), func(file io.Writer) error {
		w := bufio.NewWriterSize(file, 64<<10)
		heading := CertainHeading
		if !loss.Certain {
			heading = UncertainHeading
		}
		if _, err := w.WriteString(heading); err != nil {
			return err
		}
		for record, err := range loss.Transactions {
			if err == nil {
				err = l.Describe(w, record)
			}
			if err != nil {
				return err
			}
		}
		return w.Flush()
	})
}

// Losses returns the files of the saved losses, oldest first.
func (f *Folder) Losses() (paths []string, _ error) {
	names, err := f.FS.List(f.LostDir())
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	slices.Sort(names)
	for _, name := range names {
		if strings.HasSuffix(name, LostLDIF) || strings.HasSuffix(name, LostCommands) {
			paths = append(paths, f.FS.PathJoin(f.LostDir(), name))
		}
	}
	return paths, err
}

// CopyLost writes every saved loss to w, oldest first.
func (f *Folder) CopyLost(w io.Writer) error {
	paths, err := f.Losses()
	for i := 0; i < len(paths) && err == nil; i++ {
		var file vfs.File
		if file, err = f.FS.Open(paths[i]); err == nil {
			_, err = io.Copy(w, file)
			err = errors.Join(err, file.Close())
		}
	}
	return err
}
