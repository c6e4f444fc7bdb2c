package layout

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/vlsn"
)

// Head is written with every batch, and says what the other keys add up to.
type Head struct {
	Position vlsn.Position
	// LastID is the highest ID ever given to an entry.
	LastID  ID
	Context directory.ContextCSN
	// Builds lists the indexes that are incomplete. It alone differs between nodes.
	Builds []Build
	// Blocks is set if every write keeps the blocks of values, which makes the format 2.
	Blocks bool
	// History is zero unless that is kept, which needs format 2.
	History History
}

// History says how far back the Steps reach.
type History struct {
	// After is the last record whose steps are not kept, and Time is when the history begins.
	After vlsn.VLSN
	Time  Micros
	// Bytes counts the steps before compression, and the keys and values of their indexes.
	Bytes int64
}

// Kept reports whether there is a history.
func (h History) Kept() bool { return h.After != 0 }

// Build says that an index may still lack the entries from Next to Last.
type Build struct {
	Index      Index
	Next, Last ID
}

// Building reports whether an index is incomplete.
func (h Head) Building(index Index) bool {
	return slices.ContainsFunc(h.Builds, func(b Build) bool { return b.Index == index })
}

// Encode returns the stored form.
func (h Head) Encode() string {
	format := uint64(1)
	if h.Blocks {
		format = Format
	}
	b := binary.AppendUvarint(make([]byte, 0, 96), format)
	b = binary.AppendUvarint(b, uint64(h.Position.VLSN))
	b = binary.AppendUvarint(b, uint64(h.Position.Term))
	b = append(b, h.Position.Fingerprint[:]...)
	b = binary.AppendUvarint(b, uint64(h.LastID))
	b = binary.AppendUvarint(b, uint64(len(h.Context)))
	for _, csn := range h.Context {
		packed := PackCSN(csn)
		b = append(b, packed[:]...)
	}
	b = binary.AppendUvarint(b, uint64(len(h.Builds)))
	for _, build := range h.Builds {
		b = binary.AppendUvarint(b, uint64(build.Index))
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(build.Next)), uint64(build.Last))
	}
	if h.History.Kept() {
		b = appendUvarints(b, uint64(h.History.After), uint64(h.History.Time), uint64(h.History.Bytes))
	}
	return string(b)
}

// DecodeHead reverses Encode, and refuses a later Format.
func DecodeHead(value string) (h Head, err error) {
	d := decoder{rest: value}
	format := d.uvarint()
	if h.Blocks = format > 1; format > Format {
		return Head{}, fmt.Errorf("the store has format %d and this repnode reads format %d: use a newer repnode", format, Format)
	}
	h.Position.VLSN, h.Position.Term = vlsn.VLSN(d.uvarint()), vlsn.Term(d.uvarint())
	copy(h.Position.Fingerprint[:], d.take(len(h.Position.Fingerprint)))
	h.LastID = ID(d.uvarint())
	for range d.count(len(CSN{})) {
		var packed CSN
		copy(packed[:], d.take(len(packed)))
		csn, err := directory.ParseCSN(packed.String())
		if err != nil {
			d.fail()
			break
		}
		h.Context = h.Context.With(csn)
	}
	for range d.count(3) {
		h.Builds = append(h.Builds, Build{Index(d.uvarint()), ID(d.uvarint()), ID(d.uvarint())})
	}
	if d.rest != "" {
		if h.History = (History{vlsn.VLSN(d.uvarint()), Micros(d.uvarint()), int64(d.uvarint())}); !h.History.Kept() {
			d.fail()
		}
	}
	return h, d.end("head")
}

// EncodeTerm returns the value of a TermKey.
func EncodeTerm(term vlsn.Term) string { return string(binary.AppendUvarint(nil, uint64(term))) }

// DecodeTerm reverses EncodeTerm.
func DecodeTerm(value string) (vlsn.Term, error) {
	d := decoder{rest: value}
	term := vlsn.Term(d.uvarint())
	return term, d.end("term")
}

// Receipt says where the transaction with a request ID stands in the log.
type Receipt = receipts.Receipt

// EncodeReceipts returns the value of a ReceiptsKey. The VLSNs must ascend.
func EncodeReceipts(receipts []Receipt) string {
	b := make([]byte, 0, 8+17*len(receipts))
	var previous vlsn.VLSN
	for _, r := range receipts {
		b = binary.AppendUvarint(append(b, r.ID[:]...), uint64(r.VLSN-previous))
		previous = r.VLSN
	}
	return string(b)
}

// DecodeReceipts reverses EncodeReceipts.
func DecodeReceipts(value string) (receipts []Receipt, err error) {
	d := decoder{rest: value}
	var r Receipt
	for d.rest != "" {
		copy(r.ID[:], d.take(len(r.ID)))
		r.VLSN += vlsn.VLSN(d.uvarint())
		receipts = append(receipts, r)
	}
	return receipts, d.check("receipts")
}
