package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// ErrNoGroup refuses an empty folder that was told neither to found nor to join.
var ErrNoGroup = errors.New("holds no group")

func randomID() (id [16]byte) {
	_, _ = rand.Read(id[:]) // never fails
	return id
}

// openData opens the folder's data as a member of a group, whatever state it is in.
func (n *Node) openData(ctx context.Context, dir *folder.Folder) (*disk, error) {
	if _, filled := dir.Current(); !filled {
		if err := n.fill(ctx, dir); err != nil {
			return nil, err
		}
	}
	d, err := openDisk(dir, n.config.Machine, n.logger, n.Fail)
	if err != nil {
		return nil, err
	}
	if retired := d.identity.Retired; retired != "" {
		if err := d.close(); err != nil || len(n.config.Join) == 0 {
			return nil, errors.Join(fmt.Errorf("%w: %s", core.ErrSecondGroup, retired), err)
		}
		if err := n.fill(ctx, dir); err != nil {
			return nil, err
		}
		return n.openData(ctx, dir)
	}
	if err := n.claim(ctx, d); err != nil {
		return nil, errors.Join(d.remember(err), d.close())
	}
	return d, nil
}

// fill gives the folder new data, by founding a group or joining one.
func (n *Node) fill(ctx context.Context, dir *folder.Folder) error {
	if n.config.Genesis == nil && len(n.config.Join) == 0 {
		return fmt.Errorf("the folder %s %w: found one with --bootstrap, or join one with --join", dir.Dir, ErrNoGroup)
	}
	name, err := n.newName()
	if err != nil {
		return err
	}
	self := stream.Peer{ID: randomID(), Name: name, Address: n.config.Address}
	s := newLog{identity: folder.Identity{Member: self.ID, Name: self.Name, Store: 1}}
	if len(n.config.Join) > 0 {
		members, term, err := n.join(ctx, self, stream.GroupID{}, n.seeds())
		if err != nil {
			return err
		}
		s.identity.Group, s.membership, s.term = members.Group, members.Encode(), term
	} else {
		genesis, err := n.config.Genesis()
		if err != nil {
			return err
		}
		s.identity.Group, s.identity.Founder, s.term = randomID(), true, 1
		s.membership = membership.Found(s.identity.Group, self).Encode()
		first := vlsn.Origin(s.identity.Group).Next(s.term, vlsn.Membership, s.membership)
		s.records = []vlsn.Record{first, first.Next(s.term, vlsn.Transaction, genesis)}
		n.founded = true
		n.logger.Info("founding a group", "group", s.identity.Group)
	}
	s.base = vlsn.Origin(s.identity.Group)
	data, err := dir.Next()
	if err != nil {
		return err
	}
	return createLog(dir, data, s)
}

// claim checks the folder against the configuration. One that an operator restored
// or recovered takes its name here, and the restored one joins as a new member.
func (n *Node) claim(ctx context.Context, d *disk) error {
	_, payload := d.log.Membership()
	members, err := membership.Decode(payload)
	if err != nil {
		return err
	}
	id := d.identity
	if id.TurnedAway != "" {
		return fmt.Errorf("%w: %s", core.ErrTurnedAway, id.TurnedAway)
	}
	if id.Name != "" {
		if n.config.Name != "" && n.config.Name != id.Name {
			return fmt.Errorf("the folder %s belongs to member %s, not %s", d.folder.Dir, id.Name, n.config.Name)
		}
		return n.checkSeeds(ctx, members)
	}
	name, err := n.newName()
	if err != nil {
		return err
	}
	if id.Name = name; id.Member == (stream.MemberID{}) {
		seeds := n.seeds()
		for _, member := range members.Members {
			if len(n.config.Join) == 0 && member.Address != n.config.Address {
				seeds = append(seeds, member.Address)
			}
		}
		if len(seeds) == 0 {
			return fmt.Errorf("the folder %s was restored, and has no member to join: name one with --join, or make it a group of its own with `repnode recover`", d.folder.Dir)
		}
		n.logger.Info("the folder was restored, so it joins its group as a new member; if that group is gone, stop this node and run `repnode recover`")
		id.Member = randomID()
		_, term, err := n.join(ctx, stream.Peer{ID: id.Member, Name: id.Name, Address: n.config.Address}, id.Group, seeds)
		if err == nil {
			err = d.log.SetVote(vlsn.Vote{Term: max(term, d.log.Vote().Term)})
		}
		if err != nil {
			return err
		}
	}
	return d.setIdentity(id)
}

// newName returns the name for a folder that has none.
func (n *Node) newName() (name string, err error) {
	if name = n.config.Name; name == "" {
		if name, err = os.Hostname(); err != nil {
			return "", fmt.Errorf("the member needs a name: %w", err)
		}
	}
	return name, membership.CheckName(name)
}

// seeds returns the addresses to join through, other than this node's own.
func (n *Node) seeds() []string {
	return slices.DeleteFunc(slices.Clone(n.config.Join), func(address string) bool { return address == n.config.Address })
}

// retire saves all that the founder of a second group has acknowledged, and marks
// its folder so that the same command line cannot start it again.
func (n *Node) retire(cause error) error {
	log, lost := n.disk.log, n.lost()
	// Records 1 and 2 are the founding itself.
	transactions := rollback.Transactions(log, max(log.Range().Base, 2)+1, log.Last().VLSN)
	if err := lost.Save(rollback.Loss{Last: log.Last(), Certain: true, Transactions: transactions}); err != nil {
		return errors.Join(cause, err)
	}
	advice := fmt.Sprintf("; what it was sent is saved in %s. To rejoin, start it with --join in place of --bootstrap; `repnode lost | repnode apply -` then brings that back", lost.Folder.LostDir())
	id := n.disk.identity
	id.Retired = "another group lists its name and address" + advice
	return errors.Join(fmt.Errorf("%w%s", cause, advice), n.disk.setIdentity(id))
}
