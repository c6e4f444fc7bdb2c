package syncprovider

import (
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
)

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
		if err := checkLost(view, p.presented.CSNs); err != nil && p.presented.At == nil && p.Hello == nil {
			return err
		}
		if at := p.presented.At; at == nil && !lacksOwn(view, p.presented.CSNs) || at != nil && (at.Group != s.Group() || at.VLSN <= view.Position().VLSN) {
			return nil
		}
	}
	if p.presented.At != nil || p.Hello != nil {
		p.presented = cookie.Cookie{RID: p.presented.RID}
		return nil
	}
	return directory.ErrUnwilling.Errorf("the consumer has changes of this cluster's SID that the cluster lacks: the cluster has lost data, or its SID is in use twice")
}

// lacksOwn reports whether a consumer is ahead for the SID that the group writes under.
func lacksOwn(view *store.View, has csn.Vector) bool {
	return view.Catalog().OwnsSID() && !view.Newest().Covers(has.Get(view.Catalog().SID()))
}

// checkLost refuses a consumer that goes by CSNs alone, and has changes that a recovery has lost.
// Nothing says which entries those touched, and its contextCSN would come to equal ours without them.
func checkLost(view *store.View, has csn.Vector) error {
	for _, span := range view.Catalog().LostSpans() {
		if span.Holds(has.Get(span.Until.SID())) {
			return directory.ErrUnwilling.Errorf("the consumer has changes after %s that were lost in a recovery: empty its database, so that it loads everything again, and likewise those of its own consumers", span.After)
		}
	}
	return nil
}
