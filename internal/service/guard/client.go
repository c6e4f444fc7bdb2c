package guard

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// Client is a session's identity at work: it searches and writes whole transactions, within the access rules.
type Client struct {
	*Session
	// Origin says for the history where the client is.
	Origin string
	// Fresh is how fresh its searches must be.
	Fresh service.Consistency
}

// View returns the directory as the client sees it.
func (c *Client) View(ctx context.Context) (View, error) { return c.Open(ctx, c.Identity(), c.Fresh) }

// Search yields what the client may see of a query's results.
func (c *Client) Search(ctx context.Context, q directory.Query) iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		if err := c.search(ctx, q, func(e directory.Entry) bool { return yield(e, nil) }); err != nil {
			yield(directory.Entry{}, c.guard.service.ReadError(err))
		}
	}
}

func (c *Client) search(ctx context.Context, q directory.Query, yield func(directory.Entry) bool) error {
	parsed, err := filter.Parse(q.Filter)
	if err != nil {
		return err
	}
	v, err := c.View(ctx)
	if err != nil {
		return err
	}
	defer v.Close()
	if v.Restricted {
		return ErrRestricted
	}
	selection := store.Selection{Base: cmp.Or(q.Base, v.Suffix), Scope: q.Scope, Filter: parsed, Attributes: q.Attributes, MaxExamined: maxExamined}
	for match, err := range v.Matches(ctx, selection) {
		if err != nil || !yield(match.Entry) {
			return err
		}
	}
	return nil
}

// Refusals returns, for each change, why the access rules or the password policy would refuse it, or nil.
func (c *Client) Refusals(ctx context.Context, changes []directory.Change) ([]error, error) {
	v, err := c.View(ctx)
	if err != nil {
		return nil, err
	}
	defer v.Close()
	refusals := make([]error, len(changes))
	for i, change := range changes {
		if refusals[i] = v.Permit(ctx, change); refusals[i] == nil && password.Brings(v.Schema, change) && !v.Resets(change) {
			refusals[i] = c.guard.service.Vet(ctx, change, v.Who.DN.String())
		}
		if _, refused := errors.AsType[*directory.Error](refusals[i]); refusals[i] != nil && !refused {
			return nil, refusals[i]
		}
	}
	return refusals, nil
}

// Apply runs a transaction in the client's name, if the rules allow each of its changes. An add's password
// is a hash by now, which no policy can judge: the caller must have had Refusals look at its cleartext.
func (c *Client) Apply(ctx context.Context, t service.Transaction) error {
	for {
		if overtaken, err := c.attempt(ctx, t); !overtaken {
			return err
		}
	}
}

func (c *Client) attempt(ctx context.Context, t service.Transaction) (overtaken bool, _ error) {
	v, err := c.Open(ctx, c.Identity(), service.Consistency{Linearizable: true})
	if err != nil {
		return false, err
	}
	defer v.Close()
	// Whoever may give an entry a number may draw one.
	draws := len(t.Changes) > 0 && proto.Equal(t.Config, &pb.ConfigChange{NextUidNumber: new(t.Config.GetNextUidNumber()), NextUidNumberBefore: new(t.Config.GetNextUidNumberBefore())})
	if t.Config != nil && !draws && !v.Who.Admin {
		return false, directory.ErrInsufficientAccess.Errorf("this needs a change of the settings or the schema, which only the administrator may make")
	}
	t.Changes, t.Resets = slices.Clone(t.Changes), true
	touched, pinned := map[string]bool{}, make([]bool, len(t.Changes))
	for i, change := range t.Changes {
		if err := v.Permit(ctx, change); err != nil {
			return false, err
		}
		t.Resets = t.Resets && (change.Op == directory.OpAdd || !password.Brings(v.Schema, change) || v.Resets(change))
		// A later change of the same entry finds it as the first has left it.
		if pinned[i] = v.NeedsPin(change) && !touched[change.DN]; pinned[i] {
			if t.Changes[i], err = v.Pin(ctx, change); err != nil {
				return false, err
			}
		}
		touched[change.DN] = true
	}
	_, err = c.guard.service.Apply(ctx, t, service.Batch{Author: v.Who.DN.String(), Origin: c.Origin})
	if blamed, is := errors.AsType[*store.ChangeError](err); is && blamed.Index < len(pinned) {
		return pinned[blamed.Index] && errors.Is(err, directory.ErrConditionFailed), v.Conceal(ctx, t.Changes[blamed.Index], err)
	} else if len(t.Changes) > 0 {
		return false, v.Conceal(ctx, t.Changes[0], err)
	}
	return false, err
}

// ManagesAll reports whether the client may do everything with every entry.
func (v *View) ManagesAll() bool {
	top, err := v.Parse(v.Suffix)
	return err == nil && !v.Restricted && !v.Who.Anonymous() && (v.Grant == nil || v.Grant.ManagesAll(top.Normal))
}
