package ledger

import (
	"slices"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
)

// at takes pairs of a SID and a time.
func at(pairs ...int) (v csn.Vector) {
	for pair := range slices.Chunk(pairs, 2) {
		v = v.With(directory.CSN{}.Next(time.Unix(int64(pair[1]), 0), directory.SID(pair[0])))
	}
	return v
}

func from(sid directory.SID, position csn.Vector) Context {
	return Context{Determined: true, Position: position, Sources: []directory.SID{sid}}
}

func TestForeign(t *testing.T) {
	for name, c := range map[string]struct {
		own      directory.SID
		contexts []Context
		want     csn.Vector
	}{
		"the own SID is left out":            {1, []Context{from(2, at(1, 25, 2, 10))}, at(2, 10)},
		"SID 0 is nobody's own":              {0, []Context{from(0, at(0, 10))}, at(0, 10)},
		"the lowest counts":                  {1, []Context{from(2, at(2, 12)), from(2, at(2, 10))}, at(2, 10)},
		"a source without a value holds all": {1, []Context{from(2, at(2, 12)), from(2, nil)}, nil},
		"hearsay holds nothing back":         {1, []Context{from(2, at(2, 12, 3, 5)), from(3, at(2, 4, 3, 11))}, at(2, 12, 3, 11)},
		"hearsay counts if it is all":        {1, []Context{from(2, at(4, 7)), from(3, at(4, 6)), from(5, nil)}, at(4, 6)},
		"one is undetermined":                {1, []Context{from(2, at(2, 12)), {}}, nil},
	} {
		if got := Foreign(c.contexts, c.own); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
