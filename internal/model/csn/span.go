package csn

import "github.com/repnode/repnode/directory"

// Span holds the CSNs of Until's SID that lie above After, up to Until.
type Span struct{ After, Until directory.CSN }

// ParseSpan reads a span's two ends.
func ParseSpan(after, until string) (s Span, err error) {
	if s.After, err = directory.ParseCSN(after); err == nil {
		s.Until, err = directory.ParseCSN(until)
	}
	return s, err
}

// Holds reports whether c is a write within the span, or a repair of one.
func (s Span) Holds(c directory.CSN) bool {
	return c.SID() == s.Until.SID() && Original(c).Compare(s.After) > 0 && c.Compare(s.Until) <= 0
}

// Below returns v with each value that lies in a span lowered to where that begins. The spans must be in order.
func Below(v Vector, spans []Span) Vector {
	for i := len(spans) - 1; i >= 0; i-- {
		if sid := spans[i].Until.SID(); spans[i].Holds(v.Get(sid)) {
			v = Without(v, sid).With(spans[i].After)
		}
	}
	return v
}
