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
	rejoinsName  = "REJOINS"
	replacesName = "REPLACES"
)

// MarkDamaged remembers damage, so that no later start serves this data unchecked.
func (d Data) MarkDamaged(cause error) error {
	return d.mark(damagedName, strings.TrimPrefix(cause.Error(), pebbledb.ErrDamaged.Error()+": "))
}

// Seat is the place that a node with an unreadable identity had in its group.
type Seat struct {
	Name      string
	Secondary bool
}

const seatLine = "%q, secondary: %t"

// MarkRejoining remembers the seat, which the group forgets before it takes the node in again.
func (d Data) MarkRejoining(s Seat) error {
	return d.mark(rejoinsName, fmt.Sprintf(seatLine, s.Name, s.Secondary))
}

// Rejoining returns what MarkRejoining was told, or false.
func (d Data) Rejoining() (s Seat, _ bool) {
	text, err := readStart(d.fs, d.fs.PathJoin(d.Dir, rejoinsName), 4096)
	if err == nil {
		_, err = fmt.Sscanf(text, seatLine, &s.Name, &s.Secondary)
	}
	return s, err == nil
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

// NextRepair is Next for data that is to replace the current, damaged one.
func (f *Folder) NextRepair() (Data, error) {
	data, err := f.Next()
	if err != nil {
		return Data{}, err
	}
	return data, data.mark(replacesName, fmt.Sprintf(dataName, f.current))
}

// replaced returns the data that a repair has made d for, or false.
func (f *Folder) replaced(d Data) (Data, bool) {
	n, err := f.readNumber(f.FS.PathJoin(fmt.Sprintf(dataName, d.number), replacesName), dataName+"\n")
	return f.data(n), err == nil && n < d.number
}

// RemoveUnfinished deletes what repairs began, and never made current.
func (f *Folder) RemoveUnfinished() error {
	for n := f.current + 1; ; n++ {
		data := f.data(n)
		if _, err := f.FS.Stat(data.Dir); errors.Is(err, os.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		if _, repair := f.replaced(data); repair {
			if err := data.remove(); err != nil {
				return err
			}
		}
	}
}

// RemoveReplaced deletes the damaged data that led to the current one, by one repair or several.
func (f *Folder) RemoveReplaced() error { return f.removeBefore(f.data(f.current)) }

func (f *Folder) removeBefore(d Data) error {
	old, repair := f.replaced(d)
	if !repair {
		return nil
	}
	if err := f.removeBefore(old); err != nil {
		return err
	}
	return old.remove()
}

// remove deletes the marks last, so that they outlast a crash for as long as anything large does.
func (d Data) remove() error {
	if err := errors.Join(d.Sweep(0), d.fs.RemoveAll(d.Log())); err != nil {
		return err
	}
	return d.fs.RemoveAll(d.Dir)
}
