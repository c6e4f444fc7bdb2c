package link

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Start runs a group's links, and expires its tombstones, whenever this member is master.
// stop returns once all of that has ended.
func Start(s *service.Service, logger hclog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			role, changed := s.Node().Role()
			if role.Mastership != nil {
				(&supervisor{service: s, mastership: role.Mastership, logger: logger, runs: map[uint64]*run{}}).serve(ctx, changed)
			}
			select {
			case <-changed:
			case <-s.Node().Done():
				return
			case <-ctx.Done():
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// supervisor keeps a runner going for each link that is not paused, during one mastership.
type supervisor struct {
	service    *service.Service
	mastership *node.Mastership
	logger     hclog.Logger
	runs       map[uint64]*run
}

// run is a runner, with the settings that it was started for.
type run struct {
	reloads uint64
	sid     directory.SID
	stop    func()
}

func (s *supervisor) serve(ctx context.Context, roleChanged <-chan struct{}) {
	defer func() {
		for _, r := range s.runs {
			r.stop()
		}
	}()
	for {
		view, configured, err := s.service.SettingsAsMaster(ctx, s.mastership)
		if err != nil {
			return
		}
		settings := view.Catalog()
		view.Close()
		s.match(ctx, settings)
		if err := s.service.Expire(ctx, s.mastership); err != nil {
			s.logger.Debug("tombstones were not expired", "error", err)
		}
		select {
		case <-configured:
		case <-time.After(min(max(settings.KeepTombstones()/8, 50*time.Millisecond), time.Hour)):
		case <-roleChanged:
			return
		case <-s.service.Node().Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// match stops and starts runners until they are what the settings ask for.
func (s *supervisor) match(ctx context.Context, settings *catalog.Catalog) {
	for number, r := range s.runs {
		if link := settings.Link(number); link == nil || link.Paused || link.Reloads != r.reloads || settings.SID() != r.sid {
			r.stop()
			delete(s.runs, number)
		}
	}
	for _, link := range settings.Links() {
		if link.Paused || s.runs[link.Number] != nil {
			continue
		}
		ctx, cancel := context.WithCancel(ctx)
		r := &runner{service: s.service, mastership: s.mastership, link: link, logger: s.logger.With("link", link.Name()), report: s.service.ReportLink(link)}
		var running sync.WaitGroup
		running.Go(func() { r.run(ctx) })
		running.Go(func() { r.mendReferences(ctx) })
		s.runs[link.Number] = &run{link.Reloads, settings.SID(), func() {
			cancel()
			running.Wait()
			r.report.Close()
		}}
	}
}
