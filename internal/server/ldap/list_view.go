package ldap

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const (
	oidListView       = "2.16.840.1.113730.3.4.9"
	oidListViewResult = "2.16.840.1.113730.3.4.10"

	codeListView directory.Code = 76
	// The control's own result has slapd's numbers for these two, where the draft has 60 and 61.
	codeSortMissing directory.Code = 76
	codeOffsetRange directory.Code = 77
)

// window is the part of a sorted list that the virtual list view control asks for: a target with its neighbours.
type window struct {
	before, after int32
	// With byValue the target is the first entry that does not come before value.
	byValue bool
	value   string
	// Otherwise it is at offset, from 1, in a list that the client takes to have count entries, or with 0 as many as it has.
	offset, count int32
}

// listView answers a search with the virtual list view control. Every request sorts afresh,
// so nothing is held between them, and the count never includes what has since been hidden.
func (s *search) listView(c *wire.Control) error {
	w, err := parseWindow(c)
	switch {
	case err != nil:
		return err
	case s.op.control(oidSort) == nil:
		return s.refuseListView(0, codeSortMissing, "a virtual list view needs the sort control")
	case s.op.control(wire.OIDPaged) != nil:
		return directory.ErrUnwilling.Errorf("a virtual list view cannot be paged")
	}
	var p progress
	defer p.release()
	if unsorted, err := s.sort(&p); err != nil {
		return err
	} else if unsorted != 0 {
		return s.refuseListView(0, unsorted, "the list cannot be sorted: "+unsorted.Error())
	}
	rows := p.sorted.rows
	target, fault := w.target(p.sorted)
	switch fault {
	case codeOffsetRange:
		return s.refuseListView(len(rows), fault, "the offset is beyond the end of the list")
	case directory.ErrInappropriateMatch:
		return s.refuseListView(len(rows), fault, "the value does not fit the first sort key")
	}
	s.answerListView(target, len(rows), wire.Success)
	// Past the end slapd sends the last entry, even if none before the target is asked for.
	first := max(min(int64(target)-1-int64(w.before), int64(len(rows))-1), 0)
	p.sorted.rows = rows[first:min(int64(target)+int64(w.after), int64(len(rows)))]
	_, err = s.sendSorted(&p, 0)
	return err
}

func parseWindow(c *wire.Control) (w window, err error) {
	err = parseValue(c.OID, c.Value, func(p *wire.Parser) {
		request := p.Enter(wire.TagSequence)
		w.before, w.after = request.Int(wire.TagInteger), request.Int(wire.TagInteger)
		if w.value, w.byValue = request.Optional(wire.Primitive(1)); !w.byValue {
			place := request.Enter(wire.Constructed(0))
			w.offset, w.count = place.Int(wire.TagInteger), place.Int(wire.TagInteger)
		}
	})
	if err == nil && min(w.before, w.after, w.offset, w.count) < 0 {
		err = directory.ErrProtocol.Errorf("a number in the virtual list view control is negative")
	}
	return w, err
}

// target returns the target's position, from 1. It is one past the end if all entries come before the value, and 0 in an empty list.
func (w window) target(list *sorted) (position int, fault directory.Code) {
	size := len(list.rows)
	switch {
	case size == 0:
		return 0, wire.Success
	case w.byValue:
		key := list.keys[0]
		normal, err := key.rule.Normalize([]byte{}, w.value)
		if err != nil {
			return 0, directory.ErrInappropriateMatch
		}
		i, _ := slices.BinarySearchFunc(list.rows, normal, func(r row, value []byte) int { return key.compare(r.keys[0], value) })
		return i + 1, wire.Success
	case w.offset == w.count:
		return size, wire.Success
	case w.offset == 1:
		return 1, wire.Success
	}
	count := cmp.Or(int64(w.count), int64(size))
	if int64(w.offset) > count {
		return 0, codeOffsetRange
	}
	return max(int(int64(size)*int64(w.offset)/count), 1), wire.Success
}

func (s *search) refuseListView(size int, fault directory.Code, why string) error {
	s.answerListView(0, size, fault)
	return codeListView.Errorf("%s", why)
}

func (s *search) answerListView(position, size int, result directory.Code) {
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	value.Int(wire.TagInteger, int32(position))
	value.Int(wire.TagInteger, int32(size))
	value.Int(wire.TagEnumerated, int32(result))
	value.Close(sequence)
	s.op.respond(oidListViewResult, value)
}
