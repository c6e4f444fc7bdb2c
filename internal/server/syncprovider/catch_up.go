package syncprovider

import (
	"context"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	pb "github.com/repnode/repnode/proto"
)

// returnPatience is how long a writing OpenLDAP is kept waiting for the link that comes
// back from it. That is twice the longest pause between a link's attempts.
const returnPatience = 30 * time.Second

// catchUp waits until this member has all that another may have sent the consumer.
func (p *provider) catchUp(ctx context.Context) error {
	s := p.Service
	ctx, cancel := context.WithTimeout(ctx, p.MasterTimeout)
	defer cancel()
	for _, fresh := range []service.Consistency{{}, {Linearizable: true}} {
		view, err := s.View(ctx, fresh)
		if err != nil {
			return err
		}
		view.Close()
		if at := p.presented.At; at == nil && !lacksOwn(view, p.presented.CSNs) || at != nil && (at.Group != s.Group() || at.VLSN <= view.Position().VLSN) {
			return nil
		}
	}
	if p.presented.At != nil || p.Hello != nil {
		p.presented = cookie.Cookie{RID: p.presented.RID}
		return nil
	}
	return directory.ErrUnwilling.Errorf("the consumer has changes of this group's SID that the group lacks: the group has lost data, or its SID is in use twice")
}

// lacksOwn reports whether a consumer is ahead for the SID that the group writes under.
func lacksOwn(view *store.View, has csn.Vector) bool {
	sid := view.Catalog().SID()
	return (sid != 0 || len(view.Catalog().Links()) == 0) && !view.Newest().Covers(has.Get(sid))
}

// awaitItsWrites lets the group take in what an OpenLDAP consumer has written, before it
// is answered. OpenLDAP carries out a delete without comparing CSNs, so one that it got
// first would wipe out its own later change of that entry, which nobody else has seen.
func (p *provider) awaitItsWrites(ctx context.Context) error {
	theirs := p.presented.CSNs.Get(p.consumer())
	if p.Hello != nil || p.consumer() == 0 || theirs.IsZero() {
		return nil
	}
	s := p.Service
	waiting, cancel := context.WithTimeout(ctx, returnPatience)
	defer cancel()
	for {
		view, err := s.View(ctx, service.Consistency{})
		if err != nil {
			return err
		}
		view.Close()
		if !slices.ContainsFunc(view.Ledger().Links(), func(link ledger.Link) bool { return expects(link, theirs) }) {
			return nil
		}
		if s.Node().WaitApplied(waiting, view.Position().VLSN+1) != nil {
			return ctx.Err()
		}
	}
}

// expects reports whether a link is about to bring a change, straight from its author.
func expects(link ledger.Link, c directory.CSN) bool {
	provider := link.State.ProviderSid
	return provider != nil && *provider == uint32(c.SID()) && !link.Position.Covers(c) &&
		!link.Paused && link.Definition.Mode == pb.LinkDefinition_MODE_PERSIST
}
