package folder

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Describe writes one transaction as LDIF.
type Describe func(w io.Writer, transaction vlsn.Record) error

// Lost keeps rolled-back transactions, one file per rollback.
type Lost struct {
	Folder   *Folder
	Describe Describe
}

// LostDir returns the folder of rolled-back transactions.
func (f *Folder) LostDir() string { return f.path("lost") }

// Save writes a loss to its file, and syncs it.
func (l Lost) Save(loss rollback.Loss) error {
	fs, dir := l.Folder.FS, l.Folder.LostDir()
	if err := pebbledb.MakeDir(fs, dir); err != nil {
		return err
	}
	name := fmt.Sprintf("%010d-%020d-%.8s.ldif", loss.Last.Term, loss.Last.VLSN, loss.Last.Fingerprint)
	return pebbledb.WriteFile(fs, fs.PathJoin(dir, name), func(file io.Writer) error {
		w := bufio.NewWriterSize(file, 64<<10)
		heading := "# These transactions were rolled back.\n\n"
		if !loss.Certain {
			heading = "# These transactions may have been lost: the group may hold some of them.\n\n"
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

// CopyLost writes every saved loss to w, oldest first.
func (f *Folder) CopyLost(w io.Writer) error {
	names, err := f.FS.List(f.LostDir())
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	slices.Sort(names)
	for _, name := range names {
		if !strings.HasSuffix(name, ".ldif") {
			continue
		}
		file, err := f.FS.Open(f.FS.PathJoin(f.LostDir(), name))
		if err != nil {
			return err
		}
		_, err = io.Copy(w, file)
		if err = errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	return nil
}
