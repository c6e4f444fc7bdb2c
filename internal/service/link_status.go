package service

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	pb "github.com/repnode/repnode/proto"
)

// The states of a link.
const (
	LinkConnecting = "connecting"
	LinkRefreshing = "refreshing"
	LinkFollowing  = "following"
	LinkWaiting    = "waiting"
	LinkFailing    = "failing"
	LinkPaused     = "paused"
	// LinkUnknown is what a member that is not master says of a link that is not paused.
	LinkUnknown = "unknown"
)

// LinkWarning is the topic of a warning. A link has at most one of each.
type LinkWarning uint8

// The topics.
const (
	WarnClock LinkWarning = iota
	WarnAhead
	WarnBase
	WarnMerge
	// WarnLost is also among the link's differences.
	WarnLost
	topics
)

// LinkReport is what a running link says of itself. It is safe for concurrent use.
type LinkReport struct {
	// Close withdraws the report.
	Close    func()
	reloads  uint64
	received atomic.Uint64

	mu             sync.Mutex
	state, failure string
	warnings       [topics]string
	// behindSince is when the link last had all that it knew of. It is zero while it has, or never had.
	behindSince time.Time
	current     bool
	arrivals    arrivals
}

// ReportLink returns a new report, which the status shows from now on.
func (s *Service) ReportLink(link *catalog.Link) *LinkReport {
	r := &LinkReport{state: LinkConnecting, reloads: link.Reloads}
	r.Close = func() { s.links.CompareAndDelete(link.Number, r) }
	s.links.Store(link.Number, r)
	return r
}

// Count notes that an entry or a delete has come.
func (r *LinkReport) Count() { r.received.Add(1) }

func (r *LinkReport) setCurrent(current bool) {
	if r.current && !current {
		r.behindSince = time.Now()
	}
	r.current = current
}

func (r *LinkReport) enter(state string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state = state
	r.setCurrent(false)
}

// Refresh says that the link is catching up. An earlier failure stays on show until it has.
func (r *LinkReport) Refresh() { r.enter(LinkRefreshing) }

// Rest says that the link waits for its next round.
func (r *LinkReport) Rest() { r.enter(LinkWaiting) }

// Follow says that the link has stored a position.
func (r *LinkReport) Follow() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.current = r.current || r.state != LinkFollowing
	r.state, r.failure = LinkFollowing, ""
}

// Following reports whether the link has stored a position since it last connected.
func (r *LinkReport) Following() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state == LinkFollowing
}

// Works reports whether the link follows, or waits for its next round.
func (r *LinkReport) Works() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state == LinkFollowing || r.state == LinkWaiting
}

// Busy says whether a link that follows has changes that it has not stored yet.
func (r *LinkReport) Busy(busy bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.setCurrent(!busy)
}

// Fail says why the link does not work, and reports whether it worked until now.
func (r *LinkReport) Fail(why string) (first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, r.state, r.failure = r.failure == "", LinkFailing, why
	r.setCurrent(false)
	return first
}

// Warn sets a warning, or with "" withdraws it, and reports whether there was none.
func (r *LinkReport) Warn(topic LinkWarning, text string) (first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, r.warnings[topic] = r.warnings[topic] == "", text
	return first
}

func (r *LinkReport) describe(out *pb.LinkStatus, view *store.View) {
	r.mu.Lock()
	defer r.mu.Unlock()
	out.Warnings = slices.Concat(r.arrivals.warnings(view), out.Warnings)
	out.State, out.LastError, out.Received = r.state, r.failure, r.received.Load()
	out.Warnings = append(slices.DeleteFunc(slices.Clone(r.warnings[:]), func(text string) bool { return text == "" }), out.Warnings...)
	if lost := r.warnings[WarnLost]; lost != "" {
		out.Differences = append(out.Differences, lost)
	}
	if r.current {
		out.LagMicros = new(uint64)
	} else if !r.behindSince.IsZero() {
		out.LagMicros = microsSince(r.behindSince)
	}
}

func microsSince(t time.Time) *uint64 { return new(uint64(max(0, time.Since(t).Microseconds()))) }

func (s *Service) linkStatus(view *store.View, master bool) (links []*pb.LinkStatus) {
	for _, link := range view.Ledger().Links() {
		out := storedStatus(link)
		value, _ := s.links.Load(link.Number)
		switch report, running := value.(*LinkReport); {
		case link.Paused:
			out.State = LinkPaused
		case running && report.reloads == link.Reloads:
			report.describe(out, view)
		case master:
			out.State = LinkConnecting
		}
		links = append(links, out)
	}
	return links
}

func storedStatus(link ledger.Link) *pb.LinkStatus {
	def, state := link.Definition, link.State
	out := &pb.LinkStatus{
		Name: def.Name, Urls: def.Urls, BindDn: def.BindDn, Base: def.Base, Excludes: def.Excludes, Filter: def.Filter, Mode: modeName(def.Mode), Merge: def.Merge,
		State: LinkUnknown, Position: csn.Texts(link.Position), Undetermined: !state.Determined, Warnings: state.SchemaNotes, HeldBack: state.HeldBack,
	}
	if state.SweepOwed {
		out.Differences = []string{"entries that the provider lacks are kept here until it has completed its own first refresh"}
		out.Warnings = slices.Concat(out.Warnings, out.Differences)
	}
	if state.Determined {
		out.LagMicros = microsSince(time.UnixMicro(state.UnixMicros))
	}
	return out
}

// Undetermined returns the bases whose first refresh is not complete.
func (s *Service) Undetermined() []string {
	view, err := s.store().View()
	if err != nil {
		return nil
	}
	defer view.Close()
	return view.Ledger().Undetermined()
}

func linkProblems(status *pb.GroupStatus) (problems []string) {
	for _, link := range status.GetLinks() {
		if link.GetLastError() != "" {
			problems = append(problems, fmt.Sprintf("link %s does not work (%s)", link.GetName(), link.GetLastError()))
		} else if link.GetUndetermined() {
			problems = append(problems, fmt.Sprintf("%s is undetermined: link %s has not completed its first refresh", link.GetBase(), link.GetName()))
		}
		if held := link.GetHeldBack(); len(held) > 0 {
			problems = append(problems, fmt.Sprintf("link %s holds entries back, such as %s", link.GetName(), held[0].GetDn()))
		}
		for _, difference := range link.GetDifferences() {
			problems = append(problems, fmt.Sprintf("link %s: %s", link.GetName(), difference))
		}
	}
	return problems
}
