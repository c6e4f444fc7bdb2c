package service

import (
	"context"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

const (
	// historyEvery is how often a master looks for history that must go.
	historyEvery = time.Second
	// While disks are short of space, a quarter of the history goes in each reliefEvery, down to leastHistory.
	// The pause lets a compaction show whether that was enough.
	reliefEvery  = 5 * time.Second
	leastHistory = 1 << 20
)

// expireHistory lets the oldest history go, whenever this member is master.
func (s *Service) expireHistory() {
	ticker := time.NewTicker(historyEvery)
	defer ticker.Stop()
	for relieved := (time.Time{}); ; {
		select {
		case <-ticker.C:
		case <-s.node.Done():
			return
		}
		s.writer.shed()
		role, _ := s.node.Role()
		if role.Mastership == nil {
			continue
		}
		relieve := time.Since(relieved) >= reliefEvery && s.node.Cramped()
		if relieve {
			relieved = time.Now()
		}
		if err := s.trimHistory(role.Mastership, relieve); err != nil {
			s.Logger().Debug("the history was not trimmed", "error", err)
		}
	}
}

func (s *Service) trimHistory(mastership *node.Mastership, relieve bool) error {
	ctx := context.Background() // Every wait below ends with the mastership.
	for limit := int64(-1); ; {
		view, err := s.store().View()
		if err != nil {
			return err
		}
		h := view.History()
		if held := h.Head.History.Bytes; limit < 0 && relieve && held > leastHistory {
			limit = max(leastHistory, min(held, h.Catalog.HistoryLimit())*3/4)
			s.Logger().Warn("dropping the oldest history for want of disk space", "from", humanize.IBytes(uint64(held)), "to", humanize.IBytes(uint64(limit)))
		} else if limit < 0 {
			limit = h.Catalog.HistoryLimit()
		}
		through, more, err := h.Surplus(ctx, layout.Micros(s.Now().UnixMicro()), limit)
		if view.Close(); err != nil || through == 0 {
			return s.ReadError(err)
		}
		erasure := store.Request{Erasure: &pb.LoggedErasure{Through: uint64(through)}}
		if err := s.writePlanned(ctx, mastership, func(p *store.Planner) (*store.Plan, error) { return p.Plan(erasure) }); err != nil || !more {
			return err
		}
	}
}

// checkRoomForHistory refuses a transaction whose old values the disk cannot take. Its record
// does not show their size, and on a full disk a delete would be let through.
func (s *Service) checkRoomForHistory(plan *store.Plan) error {
	if space := s.node.Space(); space.Total > 0 && plan.Recorded() > max(space.Free/4, leastHistory) {
		return directory.ErrUnavailable.Errorf("%v to keep the %s that this changes in the history; make it in parts, make room, or `repnode set keep-history off`",
			node.ErrDiskFull, humanize.IBytes(uint64(plan.Recorded())))
	}
	return nil
}
