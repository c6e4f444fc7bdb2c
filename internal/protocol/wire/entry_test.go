package wire

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
)

// heldValues hands over each short value as a run of its own. Its measure is off by skew.
type heldValues struct {
	values []string
	skew   int
}

func (h heldValues) Measure(long func(int)) (runs int, _ error) {
	err := h.Each(0, func(run []byte) error { runs += len(run); return nil }, func(value string) error { long(len(value)); return nil })
	return runs + h.skew, err
}

func (h heldValues) Each(lead byte, short func([]byte) error, long func(string) error) (err error) {
	for i := 0; i < len(h.values) && err == nil; i++ {
		if value := h.values[i]; len(value) < 128 {
			err = short(append([]byte{lead, byte(len(value))}, value...))
		} else {
			err = long(value)
		}
	}
	return err
}

func TestAnEntryInPartsIsTheSameBytes(t *testing.T) {
	value := rapid.Map(rapid.SampledFrom([]int{0, 5, 127, 128, 300}), func(n int) string { return strings.Repeat("v", n) })
	seeded.Check(t, func(t *rapid.T) {
		whole, lacking := directory.Entry{DN: "cn=a"}, directory.Entry{DN: "cn=a"}
		var sent []byte
		parts := Parts{Size: rapid.IntRange(1, 400).Draw(t, "size"), Send: func(part []byte) error { sent = append(sent, part...); return nil }}
		for _, values := range rapid.SliceOfN(rapid.SliceOfN(value, 0, 6), 0, 4).Draw(t, "attributes") {
			whole.Attributes = append(whole.Attributes, directory.Attr("cn", values...))
			if parts.Deferred = append(parts.Deferred, nil); rapid.Bool().Draw(t, "deferred") {
				parts.Deferred[len(parts.Deferred)-1], values = heldValues{values: values}, nil
			}
			lacking.Attributes = append(lacking.Attributes, directory.Attr("cn", values...))
		}
		typesOnly, controls := rapid.Bool().Draw(t, "types only"), []Control{{OID: "1.2"}}
		var want, rest Buffer
		want.Entry(7, whole, typesOnly, controls...)
		if err := rest.EntryInParts(7, lacking, typesOnly, controls, parts); err != nil || !slices.Equal(append(sent, rest...), want) {
			t.Fatalf("got %q and %q, %v; want %q", sent, rest, err, want)
		}
	})
}

func TestValuesThatBelieTheirMeasureFailTheEntry(t *testing.T) {
	for _, skew := range []int{-1, 1} {
		var b Buffer
		parts := Parts{Size: 100, Deferred: []Values{heldValues{[]string{"a", "b"}, skew}}}
		if err := b.EntryInParts(1, directory.Entry{Attributes: []directory.Attribute{{Name: "cn"}}}, false, nil, parts); !errors.Is(err, errMismeasured) {
			t.Errorf("off by %d: %v", skew, err)
		}
	}
}
