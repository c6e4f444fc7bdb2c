package feed

import (
	"errors"
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Partial reports whether the change has only the news of some attribute, and not all of its values.
func (c Change) Partial() bool {
	return slices.ContainsFunc(c.Marks.GetAttributes(), (*pb.AttributeMarks).GetPartial)
}

// marks returns those of an entry, if it has any and the consumer wants them.
func (f *Feed) marks(e tree.Entry) (*pb.EntryMarks, error) {
	if !f.query.Merges {
		return nil, nil
	}
	return f.Marks(e.UUID)
}

// echoes reports whether the consumer has a version, since it wrote it. Marks can grow under one CSN, and so always go back.
func (f *Feed) echoes(e tree.Entry, at directory.CSN) (bool, error) {
	if !csn.Author(at, f.query.Consumer) {
		return false, nil
	}
	marks, err := f.marks(e)
	return marks == nil, err
}

// known names the large attributes of which a consumer has all but the marks that were stored after a record.
type known struct {
	names []string
	until vlsn.VLSN
}

// known finds none if the entry may only now have come into the consumer's sight.
func (d *delta) known(e tree.Entry, marks *pb.EntryMarks) (k known, _ error) {
	if marks == nil || d.since.At == nil || d.crossed || d.renamed[e.UUID] != nil || d.query.Particular || !catalog.Unfiltered(d.query.Filter) {
		return k, nil
	}
	k.until = d.since.At.VLSN
	for _, attribute := range e.Attributes {
		a := tree.MarksOfAttribute(marks, attribute.Name)
		if attribute.Spilled == 0 || len(a.GetHidden())+len(a.GetKept()) > 0 || vlsn.VLSN(max(marks.Rebased, a.GetRebased())) > k.until {
			continue
		}
		at, err := directory.ParseCSN(max(marks.Floor, a.GetCleared()))
		if err != nil {
			return k, err
		}
		if at.Compare(d.floor) <= 0 && !d.late[layout.Version{CSN: layout.PackCSN(at), UUID: e.UUID}] {
			k.names = append(k.names, attribute.Name)
		}
	}
	return k, nil
}

// errTooManyMarks says that an entry and its marks do not fit into one message.
var errTooManyMarks = errors.New("the marks are too large")

// room counts down the bytes that an entry leaves for its marks.
type room int64

func roomBeside(e directory.Entry) room {
	left := int64(tree.MaxEntryBytes)
	for _, a := range e.Attributes {
		left -= tree.SizeOf([]layout.Attribute{{Name: a.Name, Values: a.Values}}).Bytes
	}
	return room(left)
}

func (r *room) take(m proto.Message) error {
	const frame = 8
	if *r -= room(proto.Size(m) + frame); *r < 0 {
		return errTooManyMarks
	}
	return nil
}

// offeredMarks returns the marks of the attributes that the consumer may read.
func (f *Feed) offeredMarks(e tree.Entry, node *tree.Node, marks *pb.EntryMarks, k known, left room) (*pb.EntryMarks, error) {
	readable, err := f.probe.Readable(e, node)
	if err != nil {
		return nil, err
	}
	all := slices.Clip(marks.Attributes)
	for _, name := range k.names {
		if tree.MarksOfAttribute(marks, name) == nil {
			all = append(all, &pb.AttributeMarks{Name: name})
		}
	}
	offered := &pb.EntryMarks{Floor: marks.Floor, Placed: marks.Placed, Written: marks.Written}
	for _, stored := range all {
		kind, err := f.Catalog.SharedKind(stored.Name)
		if err != nil || !readable(kind.Description) {
			continue // An attribute that the schema no longer knows has no values.
		}
		a := &pb.AttributeMarks{Name: stored.Name, Cleared: stored.Cleared, Forgotten: stored.Forgotten, Hidden: stored.Hidden, Kept: stored.Kept}
		values := f.ValueMarks(e.UUID, stored)
		if a.Partial = slices.Contains(k.names, a.Name); a.Partial {
			values = f.marksSince(e.UUID, a.Name, k.until)
		}
		if err := left.take(a); err != nil {
			return nil, err
		}
		for mark, err := range values {
			if err == nil {
				mark.Vlsn, a.Values = 0, append(a.Values, mark)
				err = left.take(mark)
			}
			if err != nil {
				return nil, err
			}
		}
		offered.Attributes = append(offered.Attributes, a)
	}
	return offered, nil
}

func (f *Feed) marksSince(u layout.UUID, name string, after vlsn.VLSN) iter.Seq2[*pb.ValueMark, error] {
	return func(yield func(*pb.ValueMark, error) bool) {
		for pair, err := range kv.Walk(f.KV, layout.MarksSince(u, name, after)) {
			var mark *pb.ValueMark
			if err == nil {
				mark, err = f.ValueMark(layout.ListedMark(u, name, pair.Key))
			}
			if (mark != nil || err != nil) && !yield(mark, err) {
				return
			}
		}
	}
}
