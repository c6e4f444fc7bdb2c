package syncprovider

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

const (
	// maxSyncLag is how long a member that is cut off from its master keeps consumers from trying another.
	maxSyncLag  = 30 * time.Second
	uuidsPerSet = 256
)

// persist sends the difference between one state of the directory and the next, for as
// long as the consumer listens. One that is slow gets fewer and larger steps, and holds up nobody.
func (p *provider) persist(ctx context.Context, before *offer) error {
	defer func() { before.Store.Close() }()
	for spoke := time.Now(); ; {
		if p.Client.HasQueued() {
			if spoke = time.Now(); p.Client.Flush() != nil {
				return context.Canceled
			}
		}
		if err := p.awaitChange(ctx, before, spoke.Add(contentsync.Heartbeat)); err != nil {
			return err
		}
		o, err := p.open(ctx, p.consumer())
		if err != nil {
			return err
		}
		err = p.step(ctx, before, o)
		before.Store.Close()
		if before = o; err != nil {
			return err
		}
		if time.Since(spoke) >= contentsync.Heartbeat {
			spoke = time.Now()
			(&sender{provider: p, offer: o}).greet()
		}
	}
}

func (p *provider) awaitChange(ctx context.Context, before *offer, until time.Time) error {
	s := p.Service
	waiting, cancel := context.WithDeadline(ctx, until)
	defer cancel()
	if s.Node().WaitApplied(waiting, before.Store.Position().VLSN+1) == nil {
		return nil
	}
	if lag, _ := s.Lag(); lag > maxSyncLag {
		return directory.ErrUnavailable.Errorf("this node has not heard from a master for %v", lag.Round(time.Second))
	}
	return ctx.Err()
}

func (p *provider) step(ctx context.Context, before, o *offer) error {
	since, same := before.cookie.Since(o.cookie.At.Group, o.cookie.At.View)
	if !same {
		return directory.ErrSyncRefreshRequired.Errorf("the access rules have changed")
	}
	// The refusal comes at once: told to refresh, an idle OpenLDAP would not be back until a client connects to it.
	if err := checkLost(o.Store, before.promise.CSNs); err != nil && p.Hello == nil {
		return err
	}
	out := &sender{provider: p, offer: o, before: before.feed, has: csn.Merge(csn.Merge(p.presented.CSNs, before.promise.CSNs), p.given)}
	err := o.feed.Changes(ctx, since, out.send)
	if errors.Is(err, feed.ErrExpired) || errors.Is(err, feed.ErrTooMuch) {
		return directory.ErrSyncRefreshRequired.Errorf("%v", err)
	}
	// A cookie for every record would make two linked groups answer each other for ever.
	if err != nil || out.sent == 0 && before.promise.Partial == o.promise.Partial && slices.Equal(before.promise.CSNs, o.promise.CSNs) {
		return err
	}
	err = out.finish()
	p.Client.QueueIntermediate(contentsync.OIDInfo, contentsync.Info{Cookie: o.cookie.String()}.Encode())
	return err
}

// sender words one run of changes. None carries a cookie with its own CSN: they are in the
// order that the tree needs and not in that of their CSNs, and OpenLDAP drops whatever
// is below a cookie that it has seen.
type sender struct {
	*provider
	*offer
	// before is nil during the refresh.
	before *feed.Feed
	whole  bool
	// has is the consumer's contextCSN, as far as it is known and matters.
	has csn.Vector

	greeted bool
	sent    int
	entries int32
	// set collects UUIDs for one message.
	set contentsync.Info
}

func (s *sender) greet() {
	if s.greeted || s.Hello == nil {
		return
	}
	s.greeted = true
	s.Client.QueueIntermediate(contentsync.OIDPeer, contentsync.Greeting{
		Group: s.cookie.At.Group, SID: s.cookie.SID, Clock: s.Service.Now(), Seen: s.promise.CSNs,
		Whole: s.whole, Partial: s.promise.Partial, NoBase: !s.hasBase, Lost: s.Store.Catalog().LostSpans(), Merging: s.merging(),
	}.Encode())
}

func (s *sender) merging() contentsync.Merging {
	if !s.Store.Catalog().Merges() {
		return contentsync.MergesNothing
	}
	if s.Hello.Merges && !s.mayMerge(s.feed.Base()) {
		return contentsync.MergesUnseen
	}
	merging := contentsync.MergesOthers
	for _, link := range s.Store.Ledger().Links() {
		switch from := link.State.ProviderSid; {
		case from == nil || *from == 0 || *from != uint32(s.Hello.SID) || !link.Meets(s.feed.Base()):
		case !link.Definition.Merge:
			return contentsync.MergesOnlyOthers
		default:
			merging = contentsync.MergesConsumer
		}
	}
	return merging
}

func (s *sender) send(c feed.Change) (err error) {
	state, had := contentsync.StateAdd, true
	if s.before != nil && s.Hello == nil {
		if had, err = s.before.Offers(c.UUID); err != nil {
			return err
		} else if had {
			state = contentsync.StateModify
		}
	}
	if c.Kind == feed.Deleted || c.Kind == feed.Gone {
		if state = contentsync.StateDelete; !had {
			return nil
		}
		if !s.mayName(c.Entry.DN) {
			c.Entry.DN = ""
		}
	}
	s.greet()
	// In a set, a delete of an entry that has children at OpenLDAP leaves glue. By itself it fails for ever.
	if s.sent++; s.openLDAP && state == contentsync.StateDelete && (s.before == nil || s.consumer() != 0) {
		s.Client.QueueIntermediate(contentsync.OIDInfo, s.deleteSet(c).Encode())
		return s.Client.FlushIfFull()
	} else if c.Kind == feed.Present || state == contentsync.StateDelete && s.Hello == nil && s.before == nil {
		return s.collect(c.UUID, c.Kind != feed.Present)
	}
	if s.entries++; s.SizeLimit > 0 && s.entries > s.SizeLimit && s.before == nil {
		return &directory.Error{Code: directory.ErrSizeLimit}
	}
	if s.set.Deletes {
		if err := s.finish(); err != nil {
			return err
		}
	}
	controls := []wire.Control{{OID: contentsync.OIDState, Value: contentsync.State{State: state, UUID: c.UUID, Cookie: s.ownCookie(c, state)}.Encode()}}
	if s.Hello != nil {
		controls = append(controls, wire.Control{OID: contentsync.OIDPeer, Value: contentsync.EncodeDetail(c)})
	} else if c.Entry.DN == "" {
		c.Entry.DN, err = s.before.NameOf(c.UUID)
	}
	return errors.Join(err, s.Client.SendEntry(c.Entry, s.TypesOnly, controls...))
}

// mayName reports whether the consumer may know the name of an entry that is gone. Under a rule that asks
// about entries, the feed cannot tell whether it has ever seen that one. It knows its own by their UUIDs.
func (s *sender) mayName(dn string) bool {
	if s.Grant == nil || !s.Grant.NeedsEntries() {
		return true
	}
	normal, err := names.Normal(s.Store.Schema(), dn)
	return err == nil && s.Grant.Allows(access.Read, access.Target{DN: normal}, nil)
}

func (s *sender) collect(u layout.UUID, deleted bool) error {
	if s.set.UUIDs, s.set.Deletes = append(s.set.UUIDs, u), deleted; len(s.set.UUIDs) < uuidsPerSet {
		return nil
	}
	return s.finish()
}

// finish queues what has been collected.
func (s *sender) finish() error {
	if s.greet(); len(s.set.UUIDs) > 0 {
		s.set.Kind = contentsync.IDSet
		s.Client.QueueIntermediate(contentsync.OIDInfo, s.set.Encode())
		s.set = contentsync.Info{}
	}
	return s.Client.FlushIfFull()
}
