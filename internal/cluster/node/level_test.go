package node_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

func (m *member) append(level stream.Level, payload []byte) (vlsn.Position, error) {
	role, _ := m.Role()
	return role.Mastership.Append(level, payload)
}

func TestAWriteThatNeedsAHigherLevelNamesTheNodesThatLag(t *testing.T) {
	g := &group{t: t, keepLog: 1 << 30, maxLevel: 1}
	members, disks := g.three()
	for _, m := range slices.Backward(members) {
		m.stop()
	}
	members[1] = g.start("b", disks[1])
	g.maxLevel = 2
	members[0] = g.start("a", disks[0])
	master := func() *member {
		members[0].fill(fmt.Sprint("at", members[0].Status().Log.Last, "-"), 1)
		return members[slices.IndexFunc(members[:2], func(m *member) bool { return m.Status().IsMaster })]
	}
	if _, err := master().append(2, nil); !errors.Is(err, node.ErrLevel) || !strings.Contains(err.Error(), "b offers level 1, c is not following") {
		t.Fatal(err)
	}
	members[1].stop()
	members[1] = g.start("b", disks[1])
	c := g.start("c", disks[2])
	grouptest.Eventually(t, "level 2", func() bool { return c.Status().Members.Level == 2 })
	_, err := master().append(2, nil)
	must(t, err)
}

func TestAnUnknownFieldAtAnyDepthStopsAReplicaBeforeItAcknowledges(t *testing.T) {
	index := &pb.IndexDefinition{Attribute: "sn"}
	index.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
	change := &pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{index}}
	payload, err := proto.Marshal(&pb.LoggedTransaction{Config: change})
	must(t, err)
	for _, level := range []stream.Level{1, 2} {
		members, _ := (&group{t: t, keepLog: 1 << 30, maxLevel: level}).three()
		master, replica := members[0], members[1]
		if _, err := master.service.Apply(grouptest.Context(t), service.Transaction{Config: change}, service.Batch{}); !errors.Is(err, directory.ErrUnwilling) {
			t.Errorf("a master takes the field from a client: %v", err)
		}
		at, err := master.append(1, payload)
		must(t, err)
		// What a master of level 1 has logged must go on being ignored, as its other nodes do.
		err = replica.WaitApplied(grouptest.Context(t), at.VLSN)
		if level == 1 && err != nil || level == 2 && (!strings.Contains(fmt.Sprint(err), "IndexDefinition has a field 99") || replica.Status().Log.Last >= at.VLSN) {
			t.Errorf("at level %d the replica says %v, with its log at %v", level, err, replica.Status().Log)
		}
	}
}
