package link

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/link/poll"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/linked/merge"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// polled is what a runner remembers from one round to the next. A new master does without, at the cost of a round.
type polled struct {
	progress poll.Progress
	// unfit holds the entries that are held back, as they were listed.
	unfit poll.Listing
}

// poller runs one round of a link in poll mode, and is its poll.Copy.
type poller struct {
	*applier
	ctx   context.Context
	scope poll.Scope
	keys  poll.Keys
}

func (a *applier) poll(ctx context.Context, conn *client.Conn) error {
	p := &poller{applier: a, ctx: ctx, scope: poll.ScopeOf(a.settings, a.link)}
	a.report.Refresh()
	err := p.run(conn)
	if errors.As(err, new(*poll.MassDeleteError)) {
		return fmt.Errorf("%w, and nothing is applied until it shows them again, or `repnode link reload %s` confirms that they are gone", err, a.link.Name())
	}
	return a.explainRefusal(err)
}

func (p *poller) run(conn *client.Conn) error {
	memory := &p.polled
	source, err := poll.Open(conn, p.scope)
	if err != nil {
		return err
	}
	p.keys, p.source.Polled, p.source.Compare = source.Keys, true, true
	p.source.Unstamped = !p.keys.HasCSNs()
	// The cookie of a polled link holds the settled time. An unreadable one settles nothing.
	_ = memory.progress.Settled.UnmarshalText(p.state.Cookie)
	memory.progress.Position = p.position
	reloaded := p.state.Reloads != p.link.Reloads
	if p.unfit = map[layout.UUID]bool{}; p.schemas.try(p.settings.Schema) || reloaded {
		p.held, memory.unfit = heldBackOf(nil), nil
	}
	doubted := func(item poll.Item) bool { return reloaded || memory.progress.Doubts(item) }
	round := poll.Round{
		Provider: source, Copy: p, Now: time.Now, MassDelete: reloaded, Doubted: doubted,
		Spared: func(item poll.Item) bool { return memory.unfit[item.ID] == item && !doubted(item) },
	}
	result, listing, err := round.Run()
	if err == nil {
		err = p.flush(p.ctx)
	}
	if err != nil {
		return err
	}
	return p.finish(polled{memory.progress.After(result), p.stillUnfit(listing)})
}

// stillUnfit returns the entries that this round has held back or spared, and forgets those that are gone.
func (p *poller) stillUnfit(listing poll.Listing) poll.Listing {
	unfit := poll.Listing{}
	for id, item := range listing {
		_, earlier := p.polled.unfit[id]
		if now, judged := p.unfit[id]; now || earlier && !judged {
			unfit[id] = item
		}
	}
	maps.DeleteFunc(p.held.named, func(id layout.UUID, _ *pb.HeldEntry) bool { _, still := unfit[id]; return !still })
	if len(unfit) == len(p.held.named) {
		clear(p.held.unnamed)
	}
	return unfit
}

func (p *poller) finish(next polled) (err error) {
	closing, group := proto.CloneOf(p.state), p.service.Group()
	closing.Reloads, closing.Group, closing.Sid = p.link.Reloads, group[:], uint32(p.source.SID)
	closing.Determined, closing.Inherited, closing.Compare = true, 0, false
	if closing.Cookie, err = next.progress.Settled.MarshalText(); err != nil {
		return err
	}
	if err := p.commit(p.ctx, closing, next.progress.Position); err != nil {
		return err
	}
	p.polled = next
	p.report.Follow()
	return nil
}

func (p *poller) List() (poll.Listing, error) {
	if err := p.flush(p.ctx); err != nil {
		return nil, err
	}
	p.backlog = merge.Backlog{}
	view, err := p.view(p.ctx)
	if err != nil {
		return nil, err
	}
	defer view.Close()
	def, keys, listing := p.link.Definition, poll.Keys{ID: catalog.EntryUUID, Version: p.keys.Version}, poll.Listing{}
	for e, err := range view.Search(p.ctx, directory.Query{Base: def.Base, Filter: def.Filter, Attributes: []string{keys.ID, keys.Version, catalog.StructuralClass}}) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			break
		} else if err != nil {
			return nil, err
		}
		name, taken := p.scope.Name(e.DN)
		if !taken || e.Value(catalog.StructuralClass) == tree.GlueClass {
			continue
		}
		item, err := keys.Read(e)
		if err != nil {
			return nil, err
		}
		item.Name = name
		listing[item.ID] = item
	}
	return listing, nil
}

func (p *poller) Put(e poll.Fetched) error {
	p.report.Count()
	return p.add(p.ctx, feed.Change{Kind: feed.Put, UUID: e.ID, CSN: e.CSN, Entry: e.Entry})
}

// Remove leaves the CSN to the group, unless SID 0 is the provider's: a stamp would then pass for one of its own.
func (p *poller) Remove(item poll.Item) error {
	p.report.Count()
	c := feed.Change{Kind: feed.Gone, UUID: item.ID}
	if p.source.SID == 0 {
		c.CSN = item.CSN
	}
	return p.add(p.ctx, c)
}
