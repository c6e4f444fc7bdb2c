package merge

import (
	"errors"
	"testing"

	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func TestAnEntryThatTheBatchDeletedIsNoDamage(t *testing.T) {
	changes := []*pb.LoggedChange{
		{EntryId: 1, Op: &pb.LoggedChange_Delete{Delete: new(pb.LoggedDelete)}},
		{EntryId: 2, Op: &pb.LoggedChange_Modify{Modify: new(pb.LoggedModify)}},
	}
	for id, want := range map[layout.ID]bool{1: false, 2: true, 3: true} {
		err := ownFault(tree.MissingError{ID: id}, changes)
		if err == nil || errors.Is(err, pebbledb.ErrDamaged) != want {
			t.Errorf("missing entry %d gives %v, but being damage must be %t", id, err, want)
		}
	}
}
