package console

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/doctor"
	"github.com/repnode/repnode/internal/service/people"
	pb "github.com/repnode/repnode/proto"
)

// checkup is what takes a look at every entry.
type checkup struct {
	People, Groups, Apps int
	Findings             []*pb.Finding
	At                   time.Time

	took time.Duration
	err  error
}

// checkups keeps the latest, so that a large directory is not read for every visit.
type checkups struct {
	mu     sync.Mutex
	latest *checkup
	// running is closed when the one under way is done, and is nil if there is none.
	running chan struct{}
}

// currentCheckup returns a new checkup if that is quick to get, and otherwise the one before, or nil.
func (s *Server) currentCheckup(ctx context.Context) *checkup {
	const (
		quick = 300 * time.Millisecond
		// rest keeps slow checkups to a small share of one processor.
		rest = 20
	)
	c := &s.checkup
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := c.latest; c.running == nil && (last == nil || last.err != nil || last.took < quick || time.Since(last.At) > rest*last.took) {
		c.running = make(chan struct{})
		s.workers.Go(func() {
			result := s.checkUp()
			c.mu.Lock()
			defer c.mu.Unlock()
			close(c.running)
			c.latest, c.running = result, nil
		})
	}
	if running := c.running; running != nil && (c.latest == nil || c.latest.took < quick) {
		c.mu.Unlock()
		select {
		case <-running:
		case <-time.After(quick):
		case <-ctx.Done():
		}
		c.mu.Lock()
	}
	return c.latest
}

func (s *Server) checkUp() *checkup {
	c, whole := &checkup{At: time.Now()}, people.Local{Service: s.Service}
	book, err := people.Open(s.ctx, whole, whole)
	for kind, count := range [...]*int{people.KindPerson: &c.People, people.KindGroup: &c.Groups, people.KindApp: &c.Apps} {
		if err == nil {
			*count, err = book.Count(s.ctx, people.Kind(kind))
		}
	}
	if err == nil {
		c.Findings, err = doctor.Examine(s.ctx, s.Service)
	}
	c.took, c.err = time.Since(c.At), err
	return c
}

type frontPage struct {
	Checkup  *checkup
	Suffix   string
	Nodes    []*pb.MemberStatus
	Up       int
	Problems []string
	URLs     []string
	Events   []event
}

func (v *visit) showFront() error {
	if !v.rights.All {
		return v.redirect(map[bool]string{true: "/people", false: "/me"}[v.rights.People])
	}
	status, err := v.server.Service.Status(v.ctx)
	if err != nil {
		return err
	}
	page := frontPage{Checkup: v.server.currentCheckup(v.ctx), Suffix: v.book.Suffix(), Nodes: status.GetMembers(), Problems: service.Problems(status, 0)}
	if page.Checkup == nil {
		v.w.Header().Set("Refresh", "2")
	} else if v.refusal = page.Checkup.err; v.refusal != nil {
		page.Checkup = nil
	}
	for _, m := range page.Nodes {
		if page.URLs = append(page.URLs, m.GetListeners().GetLdapUrls()...); m.GetReachable() {
			page.Up++
		}
	}
	if page.Events, _, err = v.events("", 0, 5); err != nil && !errors.Is(err, service.ErrNoHistory) {
		return err
	}
	return render(v, "front", "front", "Overview", page)
}
