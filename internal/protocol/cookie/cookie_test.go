package cookie

import (
	"reflect"
	"testing"
)

const (
	first  = "20261221043903.382066Z#000000#001#000000"
	second = "20261221043904.000000Z#000000#01a#000000"
	ours   = "rid=007,sid=01a,csn=" + first + ";" + second + ",at=000102030405060708090a0b0c0d0e0f-0001020304050607-170-" + second
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		ours:                          ours,
		"rid=005":                     "rid=005",
		"csn=" + second + ";" + first: "rid=000,csn=" + first + ";" + second,
		"rid=1,csn=" + first + ",delcsn=" + second: "rid=001,csn=" + first,
		"":                 "",
		"opaque-123":       "",
		"rid=1000":         "",
		"rid=001,rid=002":  "",
		"rid=001,sid=1000": "",
	} {
		if c, ok := Parse(text); ok != (want != "") || ok && c.String() != want {
			t.Errorf("%q gives %v, %t", text, c, ok)
		}
	}
}

func TestCutOffCookieNeverClaimsMore(t *testing.T) {
	whole, _ := Parse(ours)
	for n := range len(ours) {
		c, _ := Parse(ours[:n])
		for _, claimed := range c.CSNs {
			if !whole.CSNs.Covers(claimed) {
				t.Errorf("%q claims %v", ours[:n], claimed)
			}
		}
		if c.At != nil {
			t.Errorf("%q has a place", ours[:n])
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{ours, "rid=005,sid=002", "csn=" + first + ",delcsn=" + second, "server#client#17"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c, ok := Parse(text)
		if !ok && !reflect.DeepEqual(c, Cookie{}) {
			t.Fatalf("%q is refused, and gives %v", text, c)
		}
		if again, ok := Parse(c.String()); !ok || !reflect.DeepEqual(again, c) {
			t.Fatalf("%q gives %v, and that gives %v", text, c, again)
		}
	})
}
