package catalog

import (
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	pb "github.com/repnode/repnode/proto"
)

// maxLostSpans bounds the recoveries that are remembered.
const maxLostSpans = 64

// LostSpans lists the CSNs whose changes a recovery may have lost, here or at a provider
// that this cluster mirrors. They are in order, and must not be changed.
func (c *Catalog) LostSpans() []csn.Span { return c.lost }

// Next returns a new CSN of the cluster's own. It is above another, and above all that may have been lost.
func (c *Catalog) Next(above directory.CSN, now time.Time) directory.CSN {
	if len(c.lost) > 0 {
		above = csn.Max(above, c.lost[len(c.lost)-1].Until)
	}
	return above.Next(now, c.SID())
}

// Losing returns the change that adds spans to the LostSpans, or narrows those with the same ends.
func Losing(spans ...csn.Span) *pb.ConfigChange {
	change := new(pb.ConfigChange)
	for _, span := range spans {
		change.LostSpans = append(change.LostSpans, &pb.LostSpan{After: span.After.String(), Until: span.Until.String()})
	}
	return change
}

func editTimes(stored *pb.StoredSettings, change *pb.ConfigChange) {
	for _, span := range change.LostSpans {
		stored.LostSpans = append(slices.DeleteFunc(stored.LostSpans, func(old *pb.LostSpan) bool { return old.Until == span.Until }), span)
	}
	slices.SortFunc(stored.LostSpans, func(a, b *pb.LostSpan) int { return strings.Compare(a.Until, b.Until) })
	stored.LostSpans = stored.LostSpans[max(0, len(stored.LostSpans)-maxLostSpans):]
	if len(change.ClockMarks) > 0 {
		stored.ClockMarks = change.ClockMarks
	}
}

func (c *Catalog) assembleTimes() error {
	for _, stored := range c.stored.LostSpans {
		span, err := csn.ParseSpan(stored.After, stored.Until)
		if err != nil {
			return err
		}
		c.lost = append(c.lost, span)
	}
	return nil
}

// Expired returns the CSN up to which deletes are older than KeepTombstones. One that was ahead of
// the clock says nothing of its age, so that goes by the clock marks.
func (c *Catalog) Expired(now time.Time) directory.CSN {
	deadline := now.Add(-c.KeepTombstones())
	expired := directory.CSN{}.Next(deadline, 0)
	for _, mark := range c.stored.ClockMarks {
		if at, err := directory.ParseCSN(mark.Csn); err == nil && mark.UnixMicros < deadline.UnixMicro() {
			expired = csn.Max(expired, at)
		}
	}
	return expired
}

// Marking returns the change that adds a clock mark, or nil if none is due: there are about
// eight for each KeepTombstones, while the newest CSN is further ahead than they are apart.
func (c *Catalog) Marking(now time.Time, newest directory.CSN) *pb.ConfigChange {
	marks, apart := c.stored.ClockMarks, c.KeepTombstones()/8
	if newest.Time().Sub(now) < apart || slices.ContainsFunc(marks, func(mark *pb.ClockMark) bool {
		return mark.Csn == newest.String() || now.Sub(time.UnixMicro(mark.UnixMicros)) < apart
	}) {
		return nil
	}
	for len(marks) > 1 && now.Sub(time.UnixMicro(marks[1].UnixMicros)) > c.KeepTombstones() {
		marks = marks[1:]
	}
	return &pb.ConfigChange{ClockMarks: append(slices.Clip(marks), &pb.ClockMark{UnixMicros: now.UnixMicro(), Csn: newest.String()})}
}
