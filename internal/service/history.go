package service

import (
	"cmp"
	"context"
	"iter"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// ErrNoHistory says that the history is off, or does not reach back as far as was asked.
var ErrNoHistory = history.ErrMissing

// HistoryFilter chooses whole transactions. What it leaves unset does not narrow the choice.
type HistoryFilter struct {
	// A time counts as part of the span at either end. A token does only at its end.
	Since, Until Moment
	// By and Base are as in a history.Filter.
	By, Base string
}

// chronicle is the history of one view, in the terms that clients know.
type chronicle struct {
	history.Reader
	service *Service
	view    *store.View
}

// chronicle returns the history of a view that has some moments. The caller must close the view.
func (s *Service) chronicle(ctx context.Context, c Consistency, moments ...Moment) (chronicle, error) {
	view, err := s.present(ctx, c, moments...)
	if err != nil {
		return chronicle{}, err
	}
	h := chronicle{view.History(), s, view}
	if err := h.Check(); err != nil {
		view.Close()
		return chronicle{}, err
	}
	return h, nil
}

func (h chronicle) token(at vlsn.VLSN) host.Token {
	term, _ := h.view.TermAt(at) // The view has every record of its history.
	return h.service.Token(vlsn.Position{VLSN: at, Term: term})
}

// resolve returns the records that a filter spans, and where the history begins.
func (h chronicle) resolve(ctx context.Context, f HistoryFilter) (_ history.Filter, start *pb.HistoryStart, err error) {
	kept := h.Head.History
	chosen := history.Filter{After: f.Since.Token.VLSN, Through: h.view.Position().VLSN, By: f.By, Base: f.Base}
	if !f.Since.Time.IsZero() {
		chosen.After, err = h.LastAt(ctx, layout.Micros(f.Since.Time.UnixMicro())-1)
		if f.Since.Time.Equal(kept.Time.Time()) {
			chosen.After = max(chosen.After, kept.After)
		}
	}
	if !f.Until.IsZero() && err == nil {
		chosen.Through, err = f.Until.last(ctx, h.Reader)
	}
	start = &pb.HistoryStart{UnixMicros: int64(kept.Time), Token: h.token(kept.After).String()}
	start.AskedEarlier = !f.Since.IsZero() && chosen.After < kept.After || chosen.Through < kept.After
	return chosen, start, err
}

// History yields where the history begins, and then one revision at a time, oldest first: of the
// entries that have or have had a DN, a uid or a cn, or with "" of all.
func (s *Service) History(ctx context.Context, entry string, f HistoryFilter, c Consistency) iter.Seq2[*pb.HistoryResponse, error] {
	return func(yield func(*pb.HistoryResponse, error) bool) {
		h, err := s.chronicle(ctx, c, f.Since, f.Until)
		if err == nil {
			defer h.view.Close()
			err = h.list(ctx, entry, f, func(r *pb.HistoryResponse) bool { return yield(r, nil) })
		}
		if err != nil {
			yield(nil, s.ReadError(err))
		}
	}
}

func (h chronicle) list(ctx context.Context, entry string, f HistoryFilter, yield func(*pb.HistoryResponse) bool) error {
	chosen, start, err := h.resolve(ctx, f)
	steps := h.Chosen(ctx, chosen)
	if entry != "" && err == nil {
		var holders []history.Holder
		holders, err = h.Holders(ctx, entry)
		steps = h.ChosenOf(ctx, chosen, holders)
	}
	if err != nil || !yield(&pb.HistoryResponse{Start: start}) {
		return err
	}
	var last *layout.Step
	for step, err := range steps {
		if err != nil {
			return err
		}
		// An entry that has come back has had several IDs, each with a step of its own for being forgotten.
		if last != nil && step.Op == layout.StepForget && last.At.VLSN == step.At.VLSN && last.UUID == step.UUID {
			continue
		}
		last = step
		revision := h.revision(step)
		if revision.Differences, err = h.differences(ctx, step); err != nil || !yield(&pb.HistoryResponse{Revisions: []*pb.Revision{revision}}) {
			return err
		}
	}
	return nil
}

// revision returns a step without its differences.
func (h chronicle) revision(step *layout.Step) *pb.Revision {
	r := &pb.Revision{
		Op: pb.Revision_Op(step.Op), UnixMicros: int64(step.Time), Token: h.token(step.At.VLSN).String(),
		Author: host.ValidText(step.Author), Origin: step.Origin, Dn: step.DN, NewDn: step.NewDN,
	}
	if step.Op != layout.StepSettings {
		r.Uuid = step.UUID.String()
	}
	if step.DN != "" {
		r.Csn = step.CSN.String()
	}
	if step.Undoes.VLSN != 0 && step.Undoes.VLSN < step.At.VLSN {
		r.Undoes = h.token(step.Undoes.VLSN).String()
	}
	return r
}

func (h chronicle) differences(ctx context.Context, step *layout.Step) (shown []*pb.Revision_Difference, err error) {
	all := history.Differences(step)
	switch step.Op {
	case layout.StepSettings:
		return settingsDifferences(step)
	case layout.StepAdd:
		all, err = h.Content(ctx, step)
	}
	for _, d := range all {
		if history.Hides(h.Catalog, d.Name) {
			shown = append(shown, &pb.Revision_Difference{Name: d.Name, Hidden: true})
		} else {
			shown = append(shown, difference(d.Name, d.Removed, d.Added))
		}
	}
	return shown, err
}

func difference(name string, old, fresh []string) *pb.Revision_Difference {
	d := &pb.Revision_Difference{Name: name}
	for _, value := range old {
		d.Old = append(d.Old, []byte(value))
	}
	for _, value := range fresh {
		d.New = append(d.New, []byte(value))
	}
	return d
}

// Forget erases the past of an entry, which is named as for History. It writes as options say.
func (s *Service) Forget(ctx context.Context, entry string, options Batch) (*pb.ForgetResponse, error) {
	h, err := s.chronicle(ctx, Consistency{Linearizable: true})
	if err != nil {
		return nil, err
	}
	holders, steps, err := h.Forgettable(ctx, entry)
	if h.view.Close(); err != nil {
		return nil, s.ReadError(err)
	}
	var t Transaction
	response := &pb.ForgetResponse{Changes: uint64(steps)}
	for _, holder := range holders {
		t.Forget, response.Dns = append(t.Forget, holder.UUID[:]), append(response.Dns, cmp.Or(holder.DN, entry))
	}
	_, err = s.Apply(ctx, t, options)
	return response, err
}

// Texts returns the values of a difference as strings.
func Texts(values [][]byte) (texts []string) {
	for _, value := range values {
		texts = append(texts, string(value))
	}
	return texts
}

// OpName returns the kind of a revision as a word.
func OpName(r *pb.Revision) string {
	return strings.ToLower(strings.TrimPrefix(r.GetOp().String(), "OP_"))
}

// Timestamp returns a time exactly, so that it can be given back.
func Timestamp(t time.Time) string { return history.Timestamp(t) }
