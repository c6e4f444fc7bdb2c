package load

import (
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
)

// sorter holds back an added entry whose parent comes later in the same run of adds.
// Across any other change the file's order stands, since there it has a meaning.
type sorter struct {
	plan *Plan
	emit func(ldif.Record) error
	run  int
	// waiting lists, by their parent's key, the entries that are held in spool.
	waiting map[uint64][]held
	spool   *os.File
	size    int64
}

type held struct {
	key          uint64
	line         int
	offset, size int64
}

// inOrder calls emit for each record of the file, parents first.
func (p *Plan) inOrder(emit func(ldif.Record) error) (err error) {
	s := &sorter{plan: p, emit: emit, waiting: map[uint64][]held{}}
	defer func() {
		if s.spool != nil {
			err = errors.Join(err, s.spool.Close())
		}
	}()
	for record, err := range p.file.records() {
		if err == nil {
			err = s.take(record)
		}
		if err != nil {
			return err
		}
	}
	if len(s.waiting) > 0 {
		return errors.New(p.file.options.Name + " changed while it was being read")
	}
	return nil
}

func (s *sorter) take(record ldif.Record) error {
	if !s.plan.disordered || record.Change.Op != directory.OpAdd {
		s.run++
		return s.emit(record)
	}
	dn, bad := s.plan.schema.ParseDN(record.Change.DN)
	if bad != nil || len(dn) == 0 {
		// The master will refuse it, with the reason.
		return s.emit(record)
	}
	key, parent := s.plan.key(s.run, dn), s.plan.key(s.run, dn.Parent())
	if _, toCome := s.plan.added[parent]; toCome {
		return s.hold(record, key, parent)
	}
	return s.release(record, key)
}

func (s *sorter) hold(record ldif.Record, key, parent uint64) (err error) {
	if s.spool == nil {
		if s.spool, err = tempFile(); err != nil {
			return err
		}
	}
	var text bytes.Buffer
	w := ldif.NewWriter(&text)
	if err := errors.Join(w.WriteChange(record.Change), w.Flush()); err != nil {
		return err
	}
	n, err := s.spool.Write(text.Bytes())
	s.waiting[parent] = append(s.waiting[parent], held{key, record.Line, s.size, int64(n)})
	s.size += int64(n)
	return err
}

// release emits an entry, and then all that waited for it.
func (s *sorter) release(record ldif.Record, key uint64) error {
	if err := s.emit(record); err != nil {
		return err
	}
	children := s.waiting[key]
	delete(s.plan.added, key)
	delete(s.waiting, key)
	for _, child := range children {
		reader, err := ldif.NewReader(io.NewSectionReader(s.spool, child.offset, child.size), ldif.Options{Name: "a temporary file"})
		if err != nil {
			return err
		}
		if record, err = reader.Next(); err != nil {
			return err
		}
		if err := s.release(ldif.Record{Change: record.Change, Line: child.line}, child.key); err != nil {
			return err
		}
	}
	return nil
}
