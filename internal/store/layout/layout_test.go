package layout

import (
	"cmp"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const someCSN = "20261221043903.382066Z#00000a#01a#000000"

func samples(t testing.TB) (*Entry, Head) {
	csn, err := directory.ParseCSN(someCSN)
	if err != nil {
		t.Fatal(err)
	}
	return &Entry{Parent: 300, Name: "cn=a", RDN: "cn=A", UUID: UUID{1}, CSN: PackCSN(csn), Attributes: []Attribute{
		{Name: "cn", Values: []string{"A", ""}}, {Name: "l", Spilled: 40, Next: 41},
	}}, Head{LastID: 9, Context: directory.ContextCSN{csn}, Builds: []Build{{3, 4, 5}}}
}

// Stores and logs exist that hold these bytes: a change here needs a new Format.
func TestFormatIsStable(t *testing.T) {
	entry, head := samples(t)
	for _, test := range [][2]string{
		{string(entry.Encode()), "ac0204636e3d6104636e3d4101000000000000000000000000000000" + "2026122104390338206600000a01a0000000" + "02070201410000016c002829"},
		{head.Encode(), "0100000000000000000000000000000000000009012026122104390338206600000a01a000000001030405"},
		{Head{Blocks: true, Builds: []Build{{BlocksBuild, 1, 2}}}.Encode(), "02000000000000000000000000000000000000000001000102"},
		{BlockKey(300, "l", 129), "6202012c6c000101"},
		{string(Slot{2, "h", true}.Append(Slot{1, "ab", false}.Append(nil))), "01026162820168"},
		{Tally{300, 1}.Encode(), "ac0201"},
		{NameKey(300, "a"), "6e02012c61"},
		{Index(2).Key("a\x00", 1, ";x-y"), "6901026100ff000101013b782d79"},
	} {
		if got := hex.EncodeToString([]byte(test[0])); got != test[1] {
			t.Errorf("got %s, want %s", got, test[1])
		}
	}
	if got := entry.CSN.String(); got != someCSN {
		t.Errorf("got %s, want %s", got, someCSN)
	}
}

func TestIndexSpansHoldTheirTerms(t *testing.T) {
	term := rapid.Custom(func(t *rapid.T) string {
		stem := strings.Repeat("a", rapid.SampledFrom([]int{0, MaxTerm - 2, MaxTerm}).Draw(t, "stem"))
		return stem + string(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 'a', 0xff}), 0, 4).Draw(t, "tail"))
	})
	seeded.Check(t, func(t *rapid.T) {
		const x = Index(255)
		for range 50 {
			have, ask, id := term.Draw(t, "have"), term.Draw(t, "ask"), ID(rapid.Uint64().Draw(t, "id"))
			key := x.Key(have, id, "tag")
			in := func(s kv.Span) bool { return s.Start <= key && key < s.End }
			owner, err := Owner(kv.Pair{Key: key})
			if err != nil || owner != id || !in(x.All()) || in(x.Equal(ask, 0)) != (have == ask) || in(x.Equal(have, 256)) != (id >= 256) ||
				have >= ask && !in(x.AtLeast(ask)) || have <= ask && !in(x.AtMost(ask)) || strings.HasPrefix(have, ask) && !in(x.StartingWith(ask)) {
				t.Fatalf("key %q, owner %d, error %v", key, owner, err)
			}
		}
	})
}

func skimmed(data string) (attributes []Attribute, malformed bool) {
	s := Skim(data)
	for name, _ := s.Attribute(); name != ""; name, _ = s.Attribute() {
		a := Attribute{Name: name}
		for value, found := s.Value(); found; value, found = s.Value() {
			a.Values = append(a.Values, value)
		}
		attributes = append(attributes, a)
	}
	return attributes, s.Malformed()
}

func requireSkimmed(t *testing.T, data string, e *Entry) {
	got, malformed := skimmed(data)
	if malformed || !slices.EqualFunc(got, e.Attributes, func(a, b Attribute) bool { return a.Name == b.Name && slices.Equal(a.Values, b.Values) }) {
		t.Fatalf("%+v is skimmed as %+v, malformed: %v", e, got, malformed)
	}
}

func FuzzDecoders(f *testing.F) {
	entry, head := samples(f)
	for _, seed := range []string{string(entry.Encode()), head.Encode(), Index(1).Key("a", 2, ""), EncodeReceipts([]Receipt{{VLSN: 5}})} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		if e, err := DecodeEntry(data); err == nil {
			if again, err := DecodeEntry(string(e.Encode())); err != nil || !reflect.DeepEqual(e, again) {
				t.Fatalf("%+v came back as %+v, %v", e, again, err)
			}
			requireSkimmed(t, data, e)
		} else if !errors.Is(err, pebbledb.ErrDamaged) {
			t.Fatal(err)
		}
		if before, after := CutSlot(data, 5); !strings.HasPrefix(data, before) || !strings.HasSuffix(data, after) {
			t.Fatalf("cut into %q and %q", before, after)
		}
		// These need only not panic.
		skimmed(data)
		LeadShortSlots([]byte(data), 4)
		new(Tally).Add(data, 1)
		_, _ = DecodeTally(data)
		_, _ = DecodeHead(data)
		_, _ = DecodeReceipts(data)
		_, _ = DecodeTombstone(data)
		_, _ = DecodeValue(data)
		_, _, _ = SplitIndexKey(data)
		_, _ = Owner(kv.Pair{Key: cmp.Or(data, "n"), Value: data})
	})
}
