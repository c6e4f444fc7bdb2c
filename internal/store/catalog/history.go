package catalog

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/repnode/repnode/directory/schema"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const defaultHistoryLimit = 1 << 30

// ShortNames are the attributes whose values will do for an entry's DN. The caller must not change them.
var ShortNames = []string{UID, "cn"}

// KeepsHistory reports whether changes go into the history.
func (c *Catalog) KeepsHistory() bool { return c.stored.KeepHistoryMicros != 0 }

// KeepHistory returns how long they stay there.
func (c *Catalog) KeepHistory() time.Duration { return Duration(c.stored.KeepHistoryMicros) }

// HistoryLimit returns the most bytes that the history holds.
func (c *Catalog) HistoryLimit() int64 { return HistoryLimit(c.stored) }

// HistoryLimit returns the limit that settings mean.
func HistoryLimit(s *pb.StoredSettings) int64 {
	return cmp.Or(int64(min(s.HistoryLimitBytes, math.MaxInt64)), defaultHistoryLimit)
}

// Duration returns the length of a setting in microseconds.
func Duration(micros uint64) time.Duration {
	return time.Duration(min(micros, maxMicros)) * time.Microsecond
}

// Difference returns the settings of c and of next, each without the fields in which they agree, and without
// what the cluster notes for itself. Of a password it says only whether it differs. Both are "" if nothing is left.
func (c *Catalog) Difference(next *Catalog) (before, after string, _ error) {
	was, is := proto.CloneOf(c.stored), proto.CloneOf(next.stored)
	for _, s := range [...]*pb.StoredSettings{was, is} {
		s.LastIndex, s.LastLink, s.SchemaStamp, s.LostSpans, s.ClockMarks = 0, 0, 0, nil, nil
		s.NextUidNumber, s.ConsoleKey, s.Initialized, s.Declined = 0, nil, false, nil
	}
	a, b := was.ProtoReflect(), is.ProtoReflect()
	a.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if value.Equal(b.Get(field)) {
			a.Clear(field)
			b.Clear(field)
		}
		return true
	})
	if was.AdminPassword != is.AdminPassword {
		was.AdminPassword, is.AdminPassword = "", "changed"
	}
	for _, link := range slices.Concat(was.Links, is.Links) {
		link.Definition.Password = nil
	}
	old, errOld := proto.MarshalOptions{Deterministic: true}.Marshal(was)
	fresh, errFresh := proto.MarshalOptions{Deterministic: true}.Marshal(is)
	return string(old), string(fresh), cmp.Or(errOld, errFresh)
}

// DecodeDifference reads what Difference has returned.
func DecodeDifference(before, after string) (was, is *pb.StoredSettings, _ error) {
	was, is = new(pb.StoredSettings), new(pb.StoredSettings)
	if cmp.Or(proto.Unmarshal([]byte(before), was), proto.Unmarshal([]byte(after), is)) != nil {
		return nil, nil, fmt.Errorf("%w: malformed settings in the history", pebbledb.ErrDamaged)
	}
	return was, is, nil
}

// Before returns a catalog for reading the directory as it was before a Difference. It has the schema
// and the kinds of group of that time, and those of c's indexes that mean the same under that schema.
func (c *Catalog) Before(was, is *pb.StoredSettings) (_ *Catalog, err error) {
	stored, s, guards := &pb.StoredSettings{Suffix: c.Suffix(), Schema: c.stored.Schema}, c.Schema, c.Safeguards()
	if was.Safeguards != nil || is.Safeguards != nil {
		guards = was.Safeguards
	}
	if stored.Safeguards = proto.CloneOf(guards); guards != nil {
		stored.Safeguards.References, stored.Safeguards.Unique = nil, nil
	}
	if was.Schema != nil || is.Schema != nil {
		stored.Schema = was.Schema
		if s, err = Schema(was.Schema); err != nil {
			return nil, err
		}
	}
	for _, index := range c.stored.Indexes {
		then, now := s.Attribute(index.Attribute), c.Schema.Attribute(index.Attribute)
		if then != nil && then.Name() == now.Name() && equalityOf(then) == equalityOf(now) {
			stored.Indexes = append(stored.Indexes, &pb.StoredIndex{Attribute: index.Attribute, Ordered: index.Ordered, Grams: index.Grams})
		}
	}
	return assemble(stored, s)
}

func equalityOf(t *schema.AttributeType) string {
	if t.Equality() == nil {
		return ""
	}
	return t.Equality().Name()
}
