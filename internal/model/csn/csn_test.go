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
