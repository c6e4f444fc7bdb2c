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
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
)

const retryPause = 25 * time.Millisecond

// Client talks to whichever of a list of members answers. It is safe for concurrent use.
type Client struct {
	pool      *transport.Pool
	addresses []string
	timeout   time.Duration
	group     stream.GroupID
	// mixed is set if the addresses answered for more than one group.
	mixed   error
	current atomic.Int64
}

// Connect finds the first of the addresses that answers, and is well if any is, trying for as long as ctx
// lasts. Each later call waits up to timeout for a master or a reply.
func Connect(ctx context.Context, pool *transport.Pool, addresses []string, timeout time.Duration) (*Client, error) {
	for failure := ctx.Err(); ; {
		sightings := node.Survey(ctx, pool, addresses)
		i := slices.IndexFunc(sightings, func(s node.Sighting) bool { return s.Err == nil && !s.Ailing })
		if i < 0 {
			i = slices.IndexFunc(sightings, func(s node.Sighting) bool { return s.Err == nil })
		}
		if i >= 0 {
			c := &Client{pool: pool, addresses: addresses, timeout: timeout, group: sightings[i].Members.Group, mixed: node.OneGroup(sightings)}
			c.current.Store(int64(i))
			return c, nil
		}
		// A round that ctx cut short says less than the one before it.
		if failure == nil || ctx.Err() == nil {
			failure = errors.New(strings.Join(each(sightings, func(s node.Sighting) string { return s.Err.Error() }), "; "))
		}
		hopeless := !slices.ContainsFunc(sightings, func(s node.Sighting) bool { return !transport.Hopeless(s.Err) })
		if hopeless || !pause(ctx) {
			return nil, failure
		}
	}
}

func pause(ctx context.Context) bool {
	select {
	case <-time.After(retryPause):
		return true
	case <-ctx.Done():
		return false
	}
}

// member returns the member in use, and a function that moves on from it.
func (c *Client) member() (remote, func()) {
	i := c.current.Load()
	return remote{pool: c.pool, address: c.addresses[i], group: c.group}, func() { c.current.CompareAndSwap(i, (i+1)%int64(len(c.addresses))) }
}

// Conn returns the connection to the member in use, for calls that Client does not wrap.
func (c *Client) Conn() (*grpc.ClientConn, error) {
	r, _ := c.member()
	return c.pool.Conn(r.address)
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
	return cmp.Or(fromStatus(err), c.pool.Explain(r.address, err))
}

// repeat runs a call that is safe to repeat, on one member after another, until one
// gives a final answer or the time is up.
func (c *Client) repeat(ctx context.Context, limit time.Duration, call func(context.Context, remote) error) (inDoubt service.Doubt, err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		r, moveOn := c.member()
		err = c.attempt(ctx, limit, r, call)
		if inDoubt = inDoubt.After(err); !service.Repeatable(err) {
			return inDoubt, err
		}
		moveOn()
		// An attempt with next to no time left could only add a doubt.
		if deadline, _ := ctx.Deadline(); !pause(ctx) || time.Until(deadline) < min(limit/8, 300*time.Millisecond) {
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
		return fmt.Errorf("%w (no acknowledgement within %v)", service.ErrUnknownOutcome, limit)
	case errors.Is(err, service.ErrNoMaster):
		return fmt.Errorf("%w (waited %v; `repnode status` shows who is down)", service.ErrNoMaster, limit)
	case service.Repeatable(err):
		return fmt.Errorf("%w (%s)", service.ErrNoMaster, err.Error())
	}
	return err
}

// Write runs a batch, repeating it after a lost reply or a failover. It applies once.
func (c *Client) Write(ctx context.Context, batch service.Batch) (outcomes []service.Outcome, err error) {
	batch.Transactions, batch.Origin = slices.Clone(batch.Transactions), service.OwnOrigin()
	limit := c.timeout
	for i, t := range batch.Transactions {
		if t.ID == (service.RequestID{}) {
			batch.Transactions[i].ID = service.NewRequestID()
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
func (c *Client) Apply(ctx context.Context, t service.Transaction) (service.Token, error) {
	return service.Single(c.Write(ctx, service.Batch{Transactions: []service.Transaction{t}}))
}

// Configure changes the group's settings.
func (c *Client) Configure(ctx context.Context, change *ConfigChange) error {
	_, err := c.Apply(ctx, service.Transaction{Config: change})
	return err
}

// ChangeMember removes the member with the given name, or makes it master.
func (c *Client) ChangeMember(ctx context.Context, action service.MemberAction, name string) error {
	group, err := c.Status(ctx)
	if err != nil {
		return err
	}
	id, err := service.FindMember(group, name)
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
		return r.ChangeMember(ctx, service.MemberChange{Action: action, Member: id})
	})
}

// Status returns the state of every member.
func (c *Client) Status(ctx context.Context) (status *pb.GroupStatus, err error) {
	_, err = c.repeat(ctx, c.timeout, func(ctx context.Context, r remote) (err error) {
		status, err = r.status(ctx, false)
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
func (c *Client) Await(ctx context.Context, token service.Token) error {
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
