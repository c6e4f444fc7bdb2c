package directory_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
)

const sampleCSN = "20261221043903.382066Z#000000#01a#000000"

func csn(t rapid.TB, s string) directory.CSN {
	t.Helper()
	c, err := directory.ParseCSN(s)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestParseCSN(t *testing.T) {
	c := csn(t, sampleCSN)
	if c.SID() != 26 || !c.Time().Equal(time.Date(2026, 12, 21, 4, 39, 3, 382066000, time.UTC)) || c.String() != sampleCSN {
		t.Errorf("got %v: SID %d at %v", c, c.SID(), c.Time())
	}
	if zero := (directory.CSN{}); !csn(t, zero.String()).IsZero() || zero.Compare(c) >= 0 {
		t.Errorf("the zero CSN is %v", zero)
	}
	for old, bad := range map[string]string{"1221": "1321", "Z": "+", "01a": "01g", "#01a": "#+1a", ".": ",", "#000000#": "#00000#"} {
		in := strings.Replace(sampleCSN, old, bad, 1)
		if _, err := directory.ParseCSN(in); !errors.Is(err, directory.ErrInvalidSyntax) {
			t.Errorf("ParseCSN(%q) gave %v", in, err)
		}
	}
}

func TestNextCSN(t *testing.T) {
	at := csn(t, sampleCSN).Time()
	for _, c := range []struct {
		newest string
		clock  time.Duration
		want   string
	}{
		{sampleCSN, time.Second, "20261221043904.382066Z#000000#001#000000"},
		{sampleCSN, 0, "20261221043903.382066Z#000001#001#000000"},
		{sampleCSN, -time.Hour, "20261221043903.382066Z#000001#001#000000"},
		{"20261221043903.382066Z#ffffff#01a#000000", 0, "20261221043903.382067Z#000000#001#000000"},
	} {
		if got := csn(t, c.newest).Next(at.Add(c.clock), 1); got != csn(t, c.want) {
			t.Errorf("after %s with the clock off by %v: %v, want %s", c.newest, c.clock, got, c.want)
		}
	}
}

func TestCSNsOrderAsTheirTexts(t *testing.T) {
	text := rapid.StringMatching(`(1969|2026)1221043903\.38206[67]Z#(00000[01]|ffffff)#0[01][9a]#00000[01]`)
	seeded.Check(t, func(t *rapid.T) {
		a, b := text.Draw(t, "a"), text.Draw(t, "b")
		if got := csn(t, a).Compare(csn(t, b)); got != strings.Compare(a, b) {
			t.Fatalf("Compare = %d", got)
		}
		if next := csn(t, a).Next(csn(t, b).Time(), csn(t, b).SID()); next.String() <= a {
			t.Fatalf("Next = %v", next)
		}
	})
}

func TestACSNShowsItsTimeAsTheLibraryDoes(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		at := time.UnixMicro(rapid.Int64Range(0, 253402300799999999).Draw(t, "time")).UTC()
		want := at.Format("20060102150405.000000Z") + "#000000#001#000000"
		if got := csn(t, want).String(); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	})
}

func TestContextCSN(t *testing.T) {
	old := csn(t, sampleCSN)
	other := old.Next(old.Time(), 2)
	newer := other.Next(old.Time(), 26)
	before := directory.ContextCSN(nil).With(old).With(other)
	after := before.With(newer).With(old)
	if want := other.String() + ";" + newer.String(); after.String() != want || after.Newest() != newer {
		t.Errorf("got %v, want %s", after, want)
	}
	if before.Get(26) != old || before.Covers(newer) || !after.Covers(old) || !after.Get(3).IsZero() {
		t.Errorf("before %v, after %v", before, after)
	}
}

func FuzzParseCSN(f *testing.F) {
	f.Add(sampleCSN)
	f.Fuzz(func(t *testing.T, in string) {
		if c, err := directory.ParseCSN(in); err == nil && !strings.EqualFold(c.String(), in) {
			t.Fatalf("%q printed as %v", in, c)
		}
	})
}
