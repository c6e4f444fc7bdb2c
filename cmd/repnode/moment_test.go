package main

import (
	"testing"
	"time"

	"github.com/repnode/repnode/internal/service"
)

var noon = time.Date(2026, 3, 10, 12, 0, 0, 0, time.FixedZone("", 2*60*60))

func TestMomentsAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"2h": "2026-03-10T08:00:00.000000Z", "7d": "2026-03-03T10:00:00.000000Z", "1d12h ago": "2026-03-08T22:00:00.000000Z",
		"2026-03-01": "2026-02-28T22:00:00.000000Z", "2026-03-01 14:30": "2026-03-01T12:30:00.000000Z",
		"2026-03-01T14:30:07.502155Z": "2026-03-01T14:30:07.502155Z", "2026-03-01 14:30:07-05:00": "2026-03-01T19:30:07.000000Z",
		"0001-01-01T00:00:00Z": "1970-01-01T00:00:00.000000Z",
		"":                     "", "7": "", "-2h": "", "1d-2h": "", "d": "", "99999999d": "", "2026-02-30": "", "yesterday": "",
	} {
		if m, err := parseMoment(text, noon); (err != nil) != (want == "") || err == nil && service.Timestamp(m.Time) != want {
			t.Errorf("%q is %v, %v; want %q", text, m.Time, err, want)
		}
	}
}

func FuzzMoment(f *testing.F) {
	f.Add("1d12h")
	f.Add("2026-03-01 14:30")
	f.Fuzz(func(t *testing.T, text string) {
		if m, err := parseMoment(text, noon); err == nil && m.IsZero() {
			t.Errorf("%q is taken for no moment at all", text)
		}
	})
}
