package folder

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	damagedName  = "DAMAGED"
	replacedName = "REPLACED"
)

// MarkDamaged remembers damage, so that no later start serves this data unchecked.
func (d Data) MarkDamaged(cause error) error {
	return d.mark(damagedName, strings.TrimPrefix(cause.Error(), pebbledb.ErrDamaged.Error()+": "))
}

// MarkReplaced lets RemoveReplaced delete this data, which must no longer be current.
func (d Data) MarkReplaced() error {
	return d.mark(replacedName, "A repair has replaced this data. The node deletes it once it has caught up.")
}

func (d Data) mark(name, text string) error {
	return pebbledb.WriteFile(d.fs, d.fs.PathJoin(d.Dir, name), func(w io.Writer) error {
		_, err := fmt.Fprintln(w, text)
		return err
	})
}

// Damage returns what MarkDamaged was told, as an ErrDamaged, or nil.
func (d Data) Damage() error {
	text, err := readStart(d.fs, d.fs.PathJoin(d.Dir, damagedName), 4096)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return fmt.Errorf("%w, as an earlier run found: %s", pebbledb.ErrDamaged, strings.TrimSpace(text))
}

// RemoveReplaced deletes the data that repairs have replaced.
func (f *Folder) RemoveReplaced() (err error) {
	for n := 1; n < f.current && err == nil; n++ {
		data := f.data(n)
		if _, missing := f.FS.Stat(f.FS.PathJoin(data.Dir, replacedName)); missing == nil {
			err = f.FS.RemoveAll(data.Dir)
		}
	}
	return err
}
