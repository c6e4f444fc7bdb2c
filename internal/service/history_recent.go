package service

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// PastTransaction is one transaction of the history, cut short for showing.
type PastTransaction struct {
	Token host.Token
	// Revisions has its first changes, and More counts the others.
	Revisions []*pb.Revision
	More      int
}

// shownChanges is how many revisions a PastTransaction holds.
const shownChanges = 6

// Recent returns up to limit transactions below a VLSN, or with 0 from the newest on, newest first. entry is as for History.
func (s *Service) Recent(ctx context.Context, entry string, below vlsn.VLSN, limit int, c Consistency) ([]PastTransaction, error) {
	h, err := s.chronicle(ctx, c)
	if err != nil {
		return nil, err
	}
	defer h.view.Close()
	recent, err := h.recent(ctx, entry, cmp.Or(below, h.view.Position().VLSN+1), limit)
	return recent, s.ReadError(err)
}

func (h chronicle) recent(ctx context.Context, entry string, below vlsn.VLSN, limit int) (recent []PastTransaction, err error) {
	steps := h.Newest(ctx, 0)
	if entry != "" {
		holders, err := h.Holders(ctx, entry)
		if err != nil {
			return nil, err
		}
		steps = h.NewestOf(ctx, holders, below-1)
	}
	var firsts [][]*layout.Step
	for step, err := range steps {
		if err != nil {
			return nil, err
		} else if step.At.VLSN >= below {
			continue
		}
		if len(recent) == 0 || recent[len(recent)-1].Token.VLSN != step.At.VLSN {
			if len(recent) == limit {
				break
			}
			recent, firsts = append(recent, PastTransaction{Token: h.token(step.At.VLSN)}), append(firsts, nil)
		}
		i := len(recent) - 1
		if firsts[i] = slices.Insert(firsts[i], 0, step); len(firsts[i]) > shownChanges {
			firsts[i], recent[i].More = firsts[i][:shownChanges], recent[i].More+1
		}
	}
	for i := range recent {
		for _, step := range firsts[i] {
			revision := h.revision(step)
			if revision.Differences, err = h.differences(ctx, step); err != nil {
				return nil, err
			}
			recent[i].Revisions = append(recent[i].Revisions, revision)
		}
	}
	return recent, nil
}

// deletedAmong is how many of the newest changes Deleted looks through, which takes about half a second.
const deletedAmong = 500_000

// Deleted returns the deletes of up to limit entries that are still gone, newest first and without their differences.
// With a text, their DNs must have that in them. Of one DN it has only the last, which is what an undelete brings back.
// partial says that it has not looked at the whole history. An entry whose uid, cn or DN is the text is found all the same.
func (s *Service) Deleted(ctx context.Context, text string, limit int, c Consistency) (deleted []*pb.Revision, partial bool, _ error) {
	h, err := s.chronicle(ctx, c)
	if err != nil {
		return nil, false, err
	}
	defer h.view.Close()
	seen, left, lower := map[string]bool{}, deletedAmong, strings.ToLower(text)
	for step, err := range h.Newest(ctx, 0) {
		if err != nil || len(deleted) == limit {
			return deleted, false, s.ReadError(err)
		} else if left--; left < 0 {
			break
		}
		if step.Op != layout.StepDelete || seen[step.DN] || !strings.Contains(strings.ToLower(step.DN), lower) {
			continue
		}
		id, err := h.WithUUID(step.UUID)
		if seen[step.DN] = true; err != nil {
			return nil, false, s.ReadError(err)
		} else if id == layout.Root {
			deleted = append(deleted, h.revision(step))
		}
	}
	if text != "" {
		if named, none := h.LastDeleted(ctx, text); none == nil && !seen[named.Deleted.DN] {
			deleted = append(deleted, h.revision(named.Deleted))
		}
	}
	return deleted, left < 0, nil
}
