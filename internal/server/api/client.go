package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

// Client talks to whichever of a list of members answers. It is safe for concurrent use.
type Client struct {
	pool      *transport.Pool
	addresses []string
	timeout   time.Duration
	group     stream.GroupID
	// mixed is set if the addresses answered for more than one group.
	mixed   error
	current atomic.Int64
	// reached is the member that Connect has chosen.
	reached node.Sighting
}

// Connect finds the first of the addresses that answers, and is well if any is, trying for as long as ctx
// lasts. Each later call waits up to timeout for a master or a reply.
func Connect(ctx context.Context, pool *transport.Pool, addresses []string, timeout time.Duration) (*Client, error) {
	for failure := ctx.Err(); ; {
		sightings := node.Survey(ctx, pool, addresses)
		if i := best(sightings); i >= 0 {
			c := &Client{pool: pool, addresses: addresses, timeout: timeout, group: sightings[i].Members.Group, mixed: node.OneGroup(sightings), reached: sightings[i]}
			if !c.reached.Witness {
				c.addresses = withoutWitness(sightings, c.reached.Members)
			}
			c.current.Store(int64(slices.Index(c.addresses, c.reached.Address)))
			return c, nil
		}
		// A round that ctx cut short says less than the one before it.
		if failure == nil || ctx.Err() == nil {
			failure = errors.New(strings.Join(each(sightings, func(s node.Sighting) string { return s.Err.Error() }), "; "))
		}
		hopeless := !slices.ContainsFunc(sightings, func(s node.Sighting) bool { return !transport.Hopeless(s.Err) })
		if untrusted := slices.ContainsFunc(sightings, func(s node.Sighting) bool { return errors.Is(s.Err, transport.ErrUntrusted) }); hopeless && untrusted {
			return nil, host.Worded(transport.ErrUntrusted, failure)
		} else if hopeless || !host.Pause(ctx) {
			return nil, failure
		}
	}
}

// best returns the index of the first member that is well, or else has data, or else answers at all; or -1.
func best(sightings []node.Sighting) int {
	for _, good := range []func(node.Sighting) bool{
		func(s node.Sighting) bool { return !s.Ailing }, func(s node.Sighting) bool { return !s.Witness }, func(node.Sighting) bool { return true },
	} {
		if i := slices.IndexFunc(sightings, func(s node.Sighting) bool { return s.Err == nil && good(s) }); i >= 0 {
			return i
		}
	}
	return -1
}

// withoutWitness returns the addresses that a call may move on to. A witness would end it with a refusal.
func withoutWitness(sightings []node.Sighting, members membership.Membership) (addresses []string) {
	for _, s := range sightings {
		listed := slices.ContainsFunc(members.Members, func(m membership.Member) bool { return m.Witness && m.Address == s.Address })
		if !s.Witness && (s.Err == nil || !listed) {
			addresses = append(addresses, s.Address)
		}
	}
	return addresses
}

// NoDirectory returns an error if the group replicates something else.
func (c *Client) NoDirectory() error {
	if application := c.reached.Members.Application; application.Name != "" {
		return fmt.Errorf("the cluster at %s is not a directory: it replicates %s. These commands work on it: status, transfer, node remove, backup, restore, recover, lost and log dump",
			c.reached.Address, membership.Describe(application))
	}
	return nil
}

// NoData returns an error if only witnesses have answered.
func (c *Client) NoData() error {
	if !c.reached.Witness {
		return nil
	}
	var others []string
	for _, member := range c.reached.Members.Members {
		if !member.Witness {
			others = append(others, member.Address)
		}
	}
	if len(c.addresses) > 1 {
		return fmt.Errorf("only %s at %s answers, which is a witness and has no data; the nodes that have are at %s", c.reached.Self.Name, c.reached.Address, strings.Join(others, ", "))
	}
	return fmt.Errorf("%s at %s is a witness, and has no data; use a node that has: %s", c.reached.Self.Name, c.reached.Address, strings.Join(others, ", "))
}

// member returns the member in use, and a function that moves on from it.
func (c *Client) member() (remote, func()) {
	i := c.current.Load()
	return remote{host.Remote{Pool: c.pool, Address: c.addresses[i], Group: c.group}}, func() { c.current.CompareAndSwap(i, (i+1)%int64(len(c.addresses))) }
}

// Conn returns the connection to the member in use, for calls that Client does not wrap.
func (c *Client) Conn() (*grpc.ClientConn, error) {
	r, _ := c.member()
	return c.pool.Conn(r.Address)
}

// Explain returns the plain form of an error from a call on Conn.
func (c *Client) Explain(err error) error {
	if _, fromGRPC := status.FromError(err); err == nil || !fromGRPC {
		return err
	}
	if status.Code(err) == codes.Unimplemented {
		return errTooOld
	}
	r, _ := c.member()
	return cmp.Or(fromStatus(err), c.pool.Explain(r.Address, err))
}

// repeat runs a call that is safe to repeat, on one member after another, until one
// gives a final answer or the time is up.
func (c *Client) repeat(ctx context.Context, limit time.Duration, call func(context.Context, remote) error) (inDoubt host.Doubt, err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		r, moveOn := c.member()
		err = c.attempt(ctx, limit, r, call)
		if inDoubt = inDoubt.After(err); !host.Repeatable(err) {
			return inDoubt, err
		}
		moveOn()
		// An attempt with next to no time left could only add a doubt.
		if deadline, _ := ctx.Deadline(); !host.Pause(ctx) || time.Until(deadline) < min(limit/8, 300*time.Millisecond) {
			return inDoubt, err
		}
	}
}

// attempt keeps a member that hangs, or is cut off from the master, from using up the time of the others.
func (c *Client) attempt(ctx context.Context, limit time.Duration, r remote, call func(context.Context, remote) error) error {
	if len(c.addresses) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit/2)
		defer cancel()
	}
	return call(ctx, r)
}

// change is repeat for calls that change the group.
func (c *Client) change(ctx context.Context, limit time.Duration, call func(context.Context, remote) error) error {
	if c.mixed != nil {
		return c.mixed
	}
	inDoubt, err := c.repeat(ctx, limit, call)
	switch {
	case bool(inDoubt):
		return fmt.Errorf("%w (no acknowledgement within %v)", host.ErrUnknownOutcome, limit)
	case errors.Is(err, host.ErrNoMaster):
		return fmt.Errorf("%w (waited %v; `repnode status` shows who is down)", host.ErrNoMaster, limit)
	case host.Repeatable(err):
		return fmt.Errorf("%w (%s)", host.ErrNoMaster, err.Error())
	}
	return err
}

// Write runs a batch, repeating it after a lost reply or a failover. It applies once.
func (c *Client) Write(ctx context.Context, batch service.Batch) (outcomes []service.Outcome, err error) {
	batch.Transactions, batch.Origin = slices.Clone(batch.Transactions), service.OwnOrigin()
	limit := c.timeout
	for i, t := range batch.Transactions {
		if t.ID == (receipts.ID{}) {
			batch.Transactions[i].ID = receipts.NewID()
		}
		limit += extraTime(t.Changes)
	}
	err = c.change(ctx, limit, func(ctx context.Context, r remote) (err error) {
		if err := service.CheckLevel(ctx, batch, r.LocalStatus); err != nil {
			return err
		}
		outcomes, err = r.Write(ctx, batch)
		batch = batch.After(err, 0)
		return err
	})
	return outcomes, err
}

// extraTime is what a huge transaction gets beyond the timeout: it is a long job, with no progress to show until it is done.
func extraTime(changes []directory.Change) time.Duration {
	values := 0
	for _, change := range changes {
		for _, attribute := range change.Attributes {
			values += len(attribute.Values)
		}
		for _, mod := range change.Mods {
			values += len(mod.Values)
		}
	}
	return time.Duration(len(changes)/100+values/50_000) * 3 * time.Second
}

// Apply is Write for one transaction, with its refusal as the error.
func (c *Client) Apply(ctx context.Context, t service.Transaction) (host.Token, error) {
	return service.Single(c.Write(ctx, service.Batch{Transactions: []service.Transaction{t}}))
}

// Configure changes the group's settings.
func (c *Client) Configure(ctx context.Context, change *ConfigChange) error {
	_, err := c.Apply(ctx, service.Transaction{Config: change})
	return err
}

// ChangeMember removes the member with the given name, or makes it master.
func (c *Client) ChangeMember(ctx context.Context, action host.MemberAction, name string) error {
	group, err := c.Status(ctx)
	if err != nil {
		return err
	}
	id, err := host.FindMember(group, name)
	if err != nil {
		return err
	}
	// A member that is removed stops, so somebody else must be left to report it done.
	wider := &Client{pool: c.pool, addresses: slices.Clone(c.addresses), timeout: c.timeout, group: c.group, mixed: c.mixed}
	wider.current.Store(c.current.Load())
	for _, member := range group.GetMembers() {
		if group.GetSelf() == name && member.GetReachable() && !slices.Contains(c.addresses, member.GetAddress()) {
			wider.addresses = append(wider.addresses, member.GetAddress())
		}
	}
	return wider.change(ctx, c.timeout, func(ctx context.Context, r remote) error {
		return r.ChangeMember(ctx, host.MemberChange{Action: action, Member: id})
	})
}

// Status returns the state of every member.
func (c *Client) Status(ctx context.Context) (status *pb.GroupStatus, err error) {
	_, err = c.repeat(ctx, c.timeout, func(ctx context.Context, r remote) (err error) {
		status, err = r.Status(ctx)
		return err
	})
	return status, err
}

// Mixed returns an error if the addresses answered for more than one group.
func (c *Client) Mixed() error { return c.mixed }

// Settings returns the group's settings, as the member reached has them.
func (c *Client) Settings(ctx context.Context) (*pb.Settings, error) {
	return c.settings(ctx, service.Consistency{})
}

// Await returns once a token's transaction is durable, or says why it will not be.
func (c *Client) Await(ctx context.Context, token host.Token) error {
	_, err := c.settings(ctx, service.Consistency{After: token})
	return err
}

func (c *Client) settings(ctx context.Context, consistency service.Consistency) (settings *pb.Settings, err error) {
	_, err = c.repeat(ctx, c.timeout, func(ctx context.Context, r remote) error {
		return r.call(func(conn *grpc.ClientConn, option grpc.CallOption) (err error) {
			settings, err = pb.NewDirectoryClient(conn).GetSettings(ctx, &pb.GetSettingsRequest{Consistency: encodeConsistency(consistency, 0)}, option)
			return err
		})
	})
	return settings, err
}
