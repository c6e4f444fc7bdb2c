// Package verify compares a link's copy with its provider, entry by entry.
//
// Both may be written meanwhile: an entry counts as different only if it still is once the link
// has caught up. It takes two bits for each entry, and a bounded list of those that it has
// yet to look at again. It changes nothing, and reports no value. Start at Link.
package verify

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/link/poll"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

const (
	maxSuspects = 4096
	reportEvery = 200 * time.Millisecond
)

// verifier is one comparison.
type verifier struct {
	ctx      context.Context
	service  *service.Service
	settings *catalog.Catalog
	link     *catalog.Link

	// suspects holds the entries that have differed at first sight, each as it was last seen.
	suspects map[layout.UUID]sighting
	// stalled is set once the link has been waited for in vain.
	stalled bool

	send     func(*pb.VerifyLinkResponse) error
	progress *pb.VerifyLinkResponse
	sent     time.Time
}

// Link compares the entries of the link with a name, and sends progress and findings as it goes.
func Link(ctx context.Context, s *service.Service, name string, send func(*pb.VerifyLinkResponse) error) error {
	start, err := s.View(ctx, service.Consistency{})
	if err != nil {
		return err
	}
	defer start.Close()
	v := &verifier{ctx: ctx, service: s, settings: start.Catalog(), suspects: map[layout.UUID]sighting{}, send: send, progress: new(pb.VerifyLinkResponse)}
	i := slices.IndexFunc(v.settings.Links(), func(l *catalog.Link) bool { return l.Name() == name })
	if i < 0 {
		return catalog.NoSuchLink(name)
	}
	v.link = v.settings.Links()[i]
	if err := v.withProvider(func(provider *poll.Source) error { return v.compareAll(provider, start) }); err != nil {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if errors.Is(err, directory.ErrNoSuchEntry) {
			return directory.ErrUnwilling.Errorf("link %s cannot be verified: the provider has no %s, or hides it", name, v.link.Definition.Base)
		}
		return directory.ErrUnwilling.Errorf("link %s cannot be verified: %s", name, client.Describe(v.link.Definition, err))
	}
	return send(v.progress)
}

func (v *verifier) withProvider(work func(*poll.Source) error) error {
	conn, err := client.DialAny(v.ctx, v.link.Definition)
	if err != nil {
		return err
	}
	defer conn.Close()
	provider, err := poll.Open(conn, poll.ScopeOf(v.settings, v.link))
	if err != nil {
		return err
	}
	return work(provider)
}

func (v *verifier) compareAll(provider *poll.Source, start *store.View) error {
	inventory := start.Inventory(v.link)
	err := provider.Each(func(theirs poll.Fetched) error {
		v.progress.Compared++
		if _, err := inventory.Mention(theirs.ID); err != nil {
			return err
		}
		return v.glance(theirs.ID, &theirs)
	})
	if err == nil {
		err = inventory.DoomAll(v.ctx)
	}
	if err != nil {
		return err
	}
	for unlisted, err := range inventory.Doomed() {
		if err == nil {
			err = v.glance(unlisted.UUID, nil)
		}
		if err != nil {
			return err
		}
	}
	return v.lookAgain()
}

// glance notes an entry as a suspect unless it is the same here. theirs is nil if the provider lacks it.
func (v *verifier) glance(u layout.UUID, theirs *poll.Fetched) error {
	seen, err := v.sight(u, theirs)
	if err != nil {
		return err
	}
	if seen.finding != nil {
		v.suspects[u] = seen
	}
	if len(v.suspects) >= maxSuspects {
		return v.lookAgain()
	}
	return v.report()
}

// report sends the progress, unless that was only just done.
func (v *verifier) report() error {
	if time.Since(v.sent) < reportEvery && len(v.progress.Findings) < 100 {
		return nil
	}
	done := v.progress
	v.progress, v.sent = &pb.VerifyLinkResponse{Compared: done.Compared}, time.Now()
	return v.send(done)
}
