package csn

import (
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
)

func TestRepairsLieBetweenWrites(t *testing.T) {
	now := time.Unix(1e9, 0)
	earlier := directory.CSN{}.Next(now, 2)
	for _, write := range []directory.CSN{earlier.Next(now, 2), earlier.Next(now.Add(time.Microsecond), 2)} {
		if before := Before(write); before.Compare(earlier) <= 0 || before.Compare(write) >= 0 {
			t.Errorf("%v is not between %v and %v", before, earlier, write)
		}
		rounds := 0
		for at, ok := write, true; ok; rounds++ {
			byOne, _ := Amend(at, 1)
			previous := at
			if at, ok = Amend(at, directory.MaxSID); !ok {
				continue
			}
			if byOne.Compare(previous) <= 0 || byOne == at || at.Compare(write.Next(now, 1)) >= 0 || Original(at) != write || Author(at, 2) {
				t.Fatalf("%v is amended to %v and %v", previous, byOne, at)
			}
		}
		if rounds != 4096 || !Author(write, 2) {
			t.Errorf("%v could be amended %d times", write, rounds-1)
		}
	}
}

func TestParseTakesSlapdsOlderForms(t *testing.T) {
	for text, want := range map[string]string{
		"20060102150405Z#000001#0A#000000":         "20060102150405.000000Z#000001#00a#000000",
		"2003010215:04:05Z#0x00fF#2#0000":          "20030102150405.000000Z#0000ff#002#000000",
		"20060102150405,123456Z#000001#001#000000": "20060102150405.123456Z#000001#001#000000",
		"20161231235960.500000Z#000000#001#000000": "20161231235959.999999Z#000000#001#000000",
		"20061302150405Z#000001#00#000000":         "",
		"20060102150405Z#00000g#00#000000":         "",
	} {
		if got, err := Parse(text); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%s is read as %v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("20060102150405Z#000001#00#000000")
	f.Add("2003010215:04:05Z#0x0001#0#0000")
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := Parse(text); err == nil {
			if again, err := Parse(c.String()); again != c {
				t.Errorf("%q is read as %v, and that as %v, %v", text, c, again, err)
			}
		}
	})
}
