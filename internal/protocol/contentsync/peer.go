package contentsync

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/linked/feed"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// OIDPeer names all three parts of the extension: the Hello control on the request, the
// Greeting message, and the detail control on each entry. It is made from a UUID (X.667).
// A provider that does not know it ignores the Hello, and none is sent the rest unasked.
const OIDPeer = "2.25.320949305075310976917187876108846127703"

// Heartbeat is the longest that a repnode provider stays silent once the refresh is done.
const Heartbeat = 5 * time.Second

// Hello is what a repnode consumer says of itself.
type Hello struct {
	SID directory.SID
	// WantsOwn asks for the consumer's own changes too, during the refresh.
	WantsOwn bool
	// Excludes lists subtrees to leave out.
	Excludes []string
	// Merges asks for the marks of each entry.
	Merges bool
}

// Encode returns the control's value.
func (h Hello) Encode() string {
	return encode(func(b *wire.Buffer) {
		b.Int(wire.TagInteger, int32(h.SID))
		b.Bool(wire.TagBoolean, h.WantsOwn)
		if putStrings(b, h.Excludes); h.Merges {
			b.Bool(wire.TagBoolean, true)
		}
	})
}

// DecodeHello reverses Encode.
func DecodeHello(value string) (h Hello, err error) {
	err = decode(value, wire.TagSequence, func(p *wire.Parser) (ok bool) {
		h.SID, ok = readSID(p)
		h.WantsOwn, h.Excludes = p.Bool(wire.TagBoolean), p.Strings(wire.TagSequence)
		h.Merges = flag(p, false)
		return ok
	})
	return h, err
}

func putStrings(b *wire.Buffer, texts []string) {
	list := b.Open(wire.TagSequence)
	for _, text := range texts {
		b.Bytes(wire.TagString, text)
	}
	b.Close(list)
}

func readSID(p *wire.Parser) (directory.SID, bool) {
	sid := p.Int(wire.TagInteger)
	return directory.SID(sid), 0 <= sid && sid <= int32(directory.MaxSID)
}

// Greeting is what a repnode provider says before each run of changes, and as a heartbeat.
type Greeting struct {
	Group stream.GroupID
	SID   directory.SID
	Clock time.Time
	// Seen is the provider's contextCSN in the state that the changes lead to.
	Seen csn.Vector
	// Whole says that every entry follows, whatever the cookie was.
	Whole bool
	// Partial says that the provider is still loading, so that what it lacks is not deleted.
	Partial bool
	// NoBase says that the base does not exist, or is hidden.
	NoBase bool
	// Lost holds the CSNs whose changes the provider may have lost in a recovery.
	Lost []csn.Span
	// Merging says what the provider's own links do.
	Merging Merging
}

// Merging says whether a provider merges what its links bring.
type Merging int32

// The answers.
const (
	// MergesNothing is also that of a release which cannot merge.
	MergesNothing Merging = iota
	// MergesOthers says that it has a merging link, and none at all from the consumer.
	MergesOthers
	// MergesOnlyOthers says that it has one, but that its link from the consumer does not merge.
	MergesOnlyOthers
	// MergesConsumer says that its link from the consumer merges.
	MergesConsumer
	// MergesUnseen says that it has a merging link, but that the consumer may not have its marks.
	MergesUnseen
)

// Encode returns the message's value.
func (g Greeting) Encode() string {
	return encode(func(b *wire.Buffer) {
		b.Bytes(wire.TagString, string(g.Group[:]))
		b.Int(wire.TagInteger, int32(g.SID))
		b.Bytes(wire.TagString, g.Clock.UTC().Format(time.RFC3339))
		b.Bytes(wire.TagString, g.Seen.String())
		b.Bool(wire.TagBoolean, g.Whole)
		b.Bool(wire.TagBoolean, g.Partial)
		b.Bool(wire.TagBoolean, g.NoBase)
		var ends []string
		for _, span := range g.Lost {
			ends = append(ends, span.After.String(), span.Until.String())
		}
		if len(ends) > 0 {
			putStrings(b, ends)
		}
		if g.Merging != MergesNothing {
			b.Int(wire.TagEnumerated, int32(g.Merging))
		}
	})
}

// DecodeGreeting reverses Encode.
func DecodeGreeting(value string) (g Greeting, err error) {
	err = decode(value, wire.TagSequence, func(p *wire.Parser) bool {
		group := p.Bytes(wire.TagString)
		copy(g.Group[:], group)
		sid, ok := readSID(p)
		clock, badClock := time.Parse(time.RFC3339, p.Bytes(wire.TagString))
		seen, badSeen := csn.ParseVector(p.Bytes(wire.TagString))
		g.SID, g.Clock, g.Seen = sid, clock, seen
		g.Whole, g.Partial, g.NoBase = p.Bool(wire.TagBoolean), p.Bool(wire.TagBoolean), p.Bool(wire.TagBoolean)
		if p.Has(wire.TagSequence) {
			for ends := range slices.Chunk(p.Strings(wire.TagSequence), 2) {
				span, err := csn.ParseSpan(ends[0], ends[len(ends)-1])
				g.Lost, ok = append(g.Lost, span), ok && err == nil
			}
		}
		if p.Has(wire.TagEnumerated) {
			g.Merging = Merging(p.Int(wire.TagEnumerated))
		}
		return ok && len(group) == len(g.Group) && badClock == nil && badSeen == nil
	})
	return g, err
}

// EncodeDetail returns the control that carries what RFC 4533 has no place for: all of c but its UUID and entry.
func EncodeDetail(c feed.Change) string {
	return encode(func(b *wire.Buffer) {
		b.Int(wire.TagEnumerated, int32(c.Kind))
		b.Bytes(wire.TagString, c.CSN.String())
		b.Bytes(wire.TagString, string(c.Parent[:]))
		b.Bytes(wire.TagString, c.Cover.String())
		if putStrings(b, csn.Texts(c.Losers)); c.Marks != nil {
			marks, _ := proto.Marshal(c.Marks) // They have been stored in this form.
			b.Bytes(wire.TagString, string(marks))
		}
	})
}

// DecodeDetail reverses EncodeDetail.
func DecodeDetail(value string) (c feed.Change, err error) {
	err = decode(value, wire.TagSequence, func(p *wire.Parser) bool {
		kind := p.Int(wire.TagEnumerated)
		at, badCSN := directory.ParseCSN(p.Bytes(wire.TagString))
		parent, ok := readUUID(p.Bytes(wire.TagString))
		cover, badCover := csn.ParseVector(p.Bytes(wire.TagString))
		c = feed.Change{Kind: feed.Kind(kind), CSN: at, Parent: parent, Cover: cover}
		for _, text := range p.Strings(wire.TagSequence) {
			loser, err := directory.ParseCSN(text)
			c.Losers, ok = append(c.Losers, loser), ok && err == nil
		}
		if p.Has(wire.TagString) {
			c.Marks = new(pb.EntryMarks)
			ok = proto.Unmarshal([]byte(p.Bytes(wire.TagString)), c.Marks) == nil && ok && marksFit(c.Marks, at)
		}
		known := kind == int32(feed.Put) || kind == int32(feed.Deleted) && len(cover) == 0 || kind == int32(feed.Gone)
		return ok && known && badCSN == nil && badCover == nil && !at.IsZero()
	})
	return c, err
}

// marksFit reports whether all CSNs in marks are well formed, and none is above the version's own.
func marksFit(marks *pb.EntryMarks, version directory.CSN) bool {
	fits := func(text string) bool {
		at, err := directory.ParseCSN(text)
		return err == nil && at.String() == text && at.Compare(version) <= 0
	}
	optional := func(text string) bool { return text == "" || fits(text) }
	return fits(marks.Floor) && optional(marks.Placed) && optional(marks.Written) && !slices.ContainsFunc(marks.Attributes, func(a *pb.AttributeMarks) bool {
		return !optional(a.Cleared) || !optional(a.Forgotten) || slices.ContainsFunc(a.Values, func(v *pb.ValueMark) bool { return !fits(v.Csn) })
	})
}
