package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/google/uuid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// SettingsAsMaster returns a view with all that this master has ordered so far, and a
// channel that is closed when it orders another change of settings. The caller must close the view.
func (s *Service) SettingsAsMaster(ctx context.Context, mastership *node.Mastership) (*store.View, <-chan struct{}, error) {
	if err := mastership.Admit(ctx); err != nil {
		return nil, nil, err
	}
	w := &s.writer
	w.mu.Lock()
	if w.configured == nil {
		w.configured = make(chan struct{})
	}
	var last vlsn.VLSN
	serves, configured := w.serve(s, mastership), w.configured
	if serves {
		last = w.sequence.Last()
	}
	w.mu.Unlock()
	if !serves || mastership.Wait(ctx, last, node.AckMajority) != nil {
		return nil, nil, node.ErrNotMaster
	}
	view, err := s.settled(ctx)
	return view, configured, err
}

// Merge logs what a link has received, and returns once that is durable and applied here.
func (s *Service) Merge(ctx context.Context, mastership *node.Mastership, batch merge.Batch) (outcome merge.Outcome, err error) {
	for {
		var adoption *store.Plan
		err = s.writePlanned(ctx, mastership, func(p *store.Planner) (plan *store.Plan, err error) {
			if adoption, err = p.PlanAdoption(batch); adoption != nil || err != nil {
				return adoption, err
			}
			plan, outcome, err = p.PlanMerge(batch)
			return plan, err
		})
		if again := err == nil && adoption != nil || errors.Is(err, store.ErrIndexing) && host.Pause(ctx); !again {
			break
		}
	}
	if err == nil {
		s.noteArrivals(batch.Link, outcome)
	}
	return outcome, err
}

// Expire forgets the tombstones, and the rest of what consumers need, that the settings no longer ask to keep.
func (s *Service) Expire(ctx context.Context, mastership *node.Mastership) error {
	const keysPerRecord = 4096
	for {
		view, err := s.settled(ctx)
		if err != nil {
			return err
		}
		keys, err := view.Expired(s.writer.now(), keysPerRecord)
		mark := view.Catalog().Marking(s.writer.now(), view.Newest().Newest())
		if view.Close(); err == nil && len(keys) == 0 && mark != nil {
			return s.Remember(ctx, mastership, mark)
		} else if err != nil || len(keys) == 0 {
			return s.ReadError(err)
		}
		err = s.writePlanned(ctx, mastership, func(p *store.Planner) (*store.Plan, error) { return p.PlanExpiry(keys) })
		if err != nil || len(keys) < keysPerRecord {
			return err
		}
	}
}

// Remember logs a change of the settings that the master makes for itself. Below level 2 it does without.
func (s *Service) Remember(ctx context.Context, mastership *node.Mastership, change *pb.ConfigChange) error {
	err := s.writePlanned(ctx, mastership, func(p *store.Planner) (*store.Plan, error) { return p.Plan(store.Request{Config: change}) })
	if errors.Is(err, node.ErrLevel) {
		return nil
	}
	return err
}

// writePlanned orders the master's own transaction, unless there is no plan, and waits for a majority.
func (s *Service) writePlanned(ctx context.Context, mastership *node.Mastership, plan func(*store.Planner) (*store.Plan, error)) error {
	if err := mastership.Admit(ctx); err != nil {
		return err
	}
	at, err := s.writer.orderPlanned(s, mastership, plan)
	if err != nil {
		return err
	}
	return mastership.Wait(ctx, at, node.AckMajority)
}

func (w *writer) orderPlanned(s *Service, mastership *node.Mastership, makePlan func(*store.Planner) (*store.Plan, error)) (vlsn.VLSN, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.serve(s, mastership) {
		return 0, node.ErrNotMaster
	}
	plan, err := makePlan(w.planner)
	switch {
	case !w.serve(s, mastership):
		return 0, node.ErrNotMaster
	case err != nil || plan == nil:
		return 0, s.ReadError(err)
	}
	var at vlsn.Position
	for _, payload := range append(plan.Preludes(), plan.Payload()) {
		if len(payload) > vlsn.MaxPayload {
			return 0, errors.New(errTooLarge.Message)
		}
		if at, err = mastership.Append(stream.Level(plan.Level()), payload); err != nil {
			return 0, err
		}
	}
	w.planner.Accept(plan, at.VLSN)
	w.sequence.Accept(receipts.ID{}, at.VLSN)
	return at.VLSN, nil
}

// WriteConflicts writes the versions that have lost a conflict between groups, as LDIF.
func (s *Service) WriteConflicts(ctx context.Context, w io.Writer) error {
	view, err := s.View(ctx, Consistency{})
	if err != nil {
		return err
	}
	defer view.Close()
	out := ldif.NewWriter(w)
	for conflict, err := range view.Conflicts() {
		if err != nil {
			return s.ReadError(err)
		}
		comment := fmt.Sprintf("entryUUID %s, entryCSN %s\nLost on link %s: %s.", uuid.UUID(conflict.Uuid), conflict.Csn, conflict.Link, conflict.Reason)
		if err := out.WriteComment(comment); err != nil {
			return err
		}
		if err := out.WriteChange(LosingChange(conflict)); err != nil {
			return err
		}
	}
	return out.Flush()
}

// LosingChange returns a losing version as the add or delete that would make it again, and a losing part of one as a modify or a rename.
func LosingChange(conflict *pb.StoredConflict) directory.Change {
	change := directory.Delete(conflict.Dn)
	if to, err := directory.ParseDN(conflict.NewDn); err == nil && len(to) > 0 {
		change = directory.Move(conflict.Dn, to.Parent().String())
		change.NewRDN = to.RDN().String()
	}
	for _, a := range conflict.Attributes {
		switch values := Texts(a.Values); conflict.Part {
		case pb.StoredConflict_PART_ADD:
			change = directory.Modify(conflict.Dn, directory.AddValues(a.Name, values...))
		case pb.StoredConflict_PART_DELETE:
			change = directory.Modify(conflict.Dn, directory.DeleteValues(a.Name, values...))
		case pb.StoredConflict_PART_UNSPECIFIED, pb.StoredConflict_PART_RENAME:
			change.Op, change.Attributes = directory.OpAdd, append(change.Attributes, directory.Attr(a.Name, values...))
		}
	}
	return change
}

// describeLinks is DescribeConfig for links.
func describeLinks(c *pb.ConfigChange) (lines []string) {
	if def := c.AddLink; def != nil {
		lines = append(lines, "link add "+describeLink(def))
	}
	for _, edit := range [][2]string{{"remove", c.RemoveLink}, {"pause", c.PauseLink}, {"resume", c.ResumeLink}, {"reload", c.ReloadLink}} {
		if edit[1] != "" {
			lines = append(lines, "link "+edit[0]+" "+edit[1])
		}
	}
	if c.KeepTombstonesMicros != nil {
		lines = append(lines, fmt.Sprintf("set keep-tombstones %dus", c.GetKeepTombstonesMicros()))
	}
	if c.ClearConflicts {
		lines = append(lines, "conflicts --clear")
	}
	return lines
}

func describeLink(def *pb.LinkDefinition) string {
	line := fmt.Sprintf("%s --url %s --bind-dn %q --base %q --mode %s", def.Name, strings.Join(def.Urls, ","), def.BindDn, def.Base, modeName(def.Mode))
	for _, dn := range def.Excludes {
		line += fmt.Sprintf(" --exclude %q", dn)
	}
	if def.Merge {
		line += " --merge"
	}
	if def.Filter != "" {
		line += fmt.Sprintf(" --filter %q", def.Filter)
	}
	return line
}

func modeName(mode pb.LinkDefinition_Mode) string {
	return strings.ToLower(strings.TrimPrefix(mode.String(), "MODE_"))
}
