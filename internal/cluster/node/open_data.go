package node

import (
	"cmp"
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
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// ErrNoGroup refuses an empty folder that was told neither to found nor to join.
var ErrNoGroup = errors.New("holds no cluster")

func randomID() (id [16]byte) {
	_, _ = rand.Read(id[:]) // never fails
	return id
}

// openData opens the folder's data as a member of a group, whatever state it is in.
func (n *Node) openData(ctx context.Context) (*disk, error) {
	if _, filled := n.folder.Current(); !filled {
		if err := n.fill(ctx); err != nil {
			return nil, err
		}
	}
	d, err := n.openDisk()
	if errors.Is(err, pebbledb.ErrDamaged) && n.Err() == nil {
		if err = n.repairStopped(ctx, err); err == nil {
			d, err = n.openDisk()
		}
	}
	if err != nil {
		return nil, err
	}
	if retired := d.identity.Retired; retired != "" {
		if err := d.close(); err != nil || len(n.config.Join) == 0 {
			return nil, errors.Join(fmt.Errorf("%w: %s", core.ErrSecondGroup, retired), err)
		}
		if err := n.fill(ctx); err != nil {
			return nil, err
		}
		return n.openData(ctx)
	}
	if err := n.claim(ctx, d); err != nil {
		return nil, errors.Join(d.remember(err), d.close())
	}
	return d, nil
}

// openDisk opens the current data, and applies what is durable in its log.
func (n *Node) openDisk() (*disk, error) {
	d, err := openDisk(n.ctx, n.folder, n.machineFor, n.logger, n.halt)
	if err != nil {
		return nil, err
	}
	if err = d.data.Damage(); err == nil {
		err = d.replay()
	}
	if err != nil {
		_ = d.close() // it could only repeat the failure
		return nil, err
	}
	return d, nil
}

// machineFor refuses a folder that is not the kind that this node was started for.
func (n *Node) machineFor(id folder.Identity, members membership.Membership) (Machine, error) {
	const otherRole = "for another role, remove it from its cluster, and join from an empty folder"
	switch own := n.config.Offer.Application; {
	case members.Application.Name != own.Name:
		return nil, fmt.Errorf("the folder %s holds %s, and this program runs %s", n.folder.Dir, membership.Describe(members.Application), membership.Describe(own))
	case id.Witness && !n.config.Witness:
		return nil, fmt.Errorf("the folder %s is a witness's, so start it as one; %s", n.folder.Dir, otherRole)
	case !id.Witness && n.config.Witness:
		return nil, fmt.Errorf("the folder %s has data, so it cannot be a witness's; %s", n.folder.Dir, otherRole)
	}
	return n.config.Machine, members.CheckOffer("this node", n.config.Offer)
}

// fill gives the folder new data, by founding a group or joining one.
func (n *Node) fill(ctx context.Context) error {
	if n.config.Genesis == nil && len(n.config.Join) == 0 {
		return fmt.Errorf("the folder %s %w: found one with --bootstrap, or join one with --join or --peers", n.folder.Dir, ErrNoGroup)
	}
	name, err := n.newName()
	if err != nil {
		return err
	}
	s := newLog{identity: folder.Identity{Member: randomID(), Name: name, Store: 1, Witness: n.config.Witness}}
	if len(n.config.Join) > 0 {
		members, term, err := n.join(ctx, s.identity, n.config.Secondary, n.seeds())
		if err != nil {
			return err
		}
		s.identity.Group, s.membership, s.vote.Term = members.Group, members.Encode(), term
	} else {
		genesis, err := n.config.Genesis()
		if err != nil {
			return err
		}
		s.identity.Group, s.identity.Founder, s.vote.Term = randomID(), true, 1
		s.membership = membership.Found(s.identity.Group, n.peer(s.identity), n.config.Offer).Encode()
		s.fill = func(log *vlsn.Log) error {
			log.Append(log.Last().Next(1, vlsn.Membership, s.membership))
			log.Append(log.Last().Next(1, vlsn.Transaction, genesis))
			log.SetDurable(core.Founding)
			return nil
		}
		n.founded = true
		n.logger.Info("founding a cluster", "group", s.identity.Group)
	}
	s.base = vlsn.Origin(s.identity.Group)
	data, err := n.folder.Next()
	if err != nil {
		return err
	}
	return createLog(n.folder, data, s)
}

func (n *Node) peer(id folder.Identity) stream.Peer {
	return stream.Peer{ID: id.Member, Name: id.Name, Address: n.config.Address}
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
	if refusal := core.Refused(id.TurnedAway); id.TurnedAway != "" && errors.Is(refusal, core.ErrTurnedAway) {
		return refusal
	}
	switch id.TurnedAway = ""; {
	case id.Name == "":
		id.Name, err = n.newName()
	case n.config.Name != "" && n.config.Name != id.Name:
		err = fmt.Errorf("the folder %s belongs to node %s, not %s", d.folder.Dir, id.Name, n.config.Name)
	default:
		err = cmp.Or(n.checkTwin(ctx, id.Member, members), n.checkSeeds(ctx, members))
	}
	// A member's role is fixed, so a secondary comes by a vote as a new member.
	wantsVote := id.FromBackup && len(n.config.Join) > 0 && !n.config.Secondary
	if err == nil && (id.Member == (stream.MemberID{}) || wantsVote) {
		id.FromBackup = id.FromBackup && len(n.config.Join) == 0
		id.Member, err = n.joinRestored(ctx, d, id, members)
	}
	if id.FromBackup && err == nil && !n.config.Secondary {
		n.logger.Warn("this folder came from a backup file, so it follows its cluster as a secondary and takes no vote. For a vote, start it with --join. " +
			"For a copy apart from the cluster, run `repnode node remove " + id.Name + "`, and restore the backup with --fork")
	}
	if err != nil || id == d.identity {
		return err
	}
	return d.setIdentity(id)
}

// joinRestored joins a folder that an operator restored, and returns its new ID.
func (n *Node) joinRestored(ctx context.Context, d *disk, id folder.Identity, members membership.Membership) (stream.MemberID, error) {
	seeds := n.seeds()
	if len(n.config.Join) == 0 {
		seeds = n.seeds(members.Addresses()...)
	}
	const apart = "`repnode restore --fork` gives a copy apart from the cluster, and if that is gone for good, `repnode recover` makes this folder its successor"
	if len(seeds) == 0 {
		return id.Member, fmt.Errorf("the folder %s was restored, and has no node to join: name one with --join. %s", d.folder.Dir, apart)
	}
	n.logger.Info("the folder was restored, so it joins its cluster as a new node; " + apart)
	id.Member = randomID()
	_, term, err := n.join(ctx, id, n.config.Secondary || id.FromBackup, seeds)
	if err == nil {
		err = d.log.SetVote(vlsn.Vote{Term: max(term, d.log.Vote().Term)})
	}
	return id.Member, err
}

// checkTwin refuses a folder whose member still answers where the log lists it. Left to
// the master, the copy could vote first, and that of a sole voter would never ask.
func (n *Node) checkTwin(ctx context.Context, self stream.MemberID, members membership.Membership) error {
	if listed, _ := members.ByID(self); listed.Address != "" && listed.Address != n.config.Address {
		if s := identify(ctx, n.config.Endpoint.Pool, listed.Address); s.Err == nil && s.Self.ID == self {
			return core.TwinError(s.Self)
		}
	}
	return nil
}

// newName returns the name for a folder that has none.
func (n *Node) newName() (name string, err error) {
	if name = n.config.Name; name == "" {
		if name, err = os.Hostname(); err != nil {
			return "", fmt.Errorf("the node needs a name: %w", err)
		}
	}
	return name, membership.CheckName(name)
}

// seeds returns the addresses to join through and some more, each once, without this node's own.
func (n *Node) seeds(more ...string) (seeds []string) {
	for _, address := range slices.Concat(n.config.Join, more) {
		if address != n.config.Address && address != "" && !slices.Contains(seeds, address) {
			seeds = append(seeds, address)
		}
	}
	return seeds
}

// retire saves all that the founder of a second group has acknowledged, and marks
// its folder so that the same command line cannot start it again.
func (n *Node) retire(cause error) error {
	log, lost := n.disk().log, n.lost()
	transactions := rollback.Transactions(log, max(log.Range().Base, core.Founding)+1, log.Last().VLSN)
	if err := lost.Save(rollback.Loss{Last: log.Last(), Certain: true, Transactions: transactions}); err != nil {
		return errors.Join(cause, err)
	}
	advice := fmt.Sprintf("; what it was sent is saved in %s. To rejoin, start it with --join in place of --bootstrap; `repnode lost | repnode apply -` then brings that back", lost.Folder.LostDir())
	id := n.disk().identity
	id.Retired = "another cluster lists its name and address" + advice
	return errors.Join(fmt.Errorf("%w%s", cause, advice), n.disk().setIdentity(id))
}
