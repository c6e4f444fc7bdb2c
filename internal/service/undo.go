package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/undo"
	pb "github.com/repnode/repnode/proto"
)

// ErrClash says that later changes stand in the way of an undo.
var ErrClash = errors.New("later changes clash with the undo")

// UndoRequest chooses what to reverse, by exactly one of Tokens, Filter.Since and Undelete.
type UndoRequest struct {
	Tokens []host.Token
	Filter HistoryFilter
	// Undelete is the DN, uid or cn of a deleted entry. It goes on despite clashes of anything but that entry.
	Undelete string
	// Apply makes the changes, which are otherwise only shown. KeepGoing leaves out those that clash, in place of all.
	Apply, KeepGoing bool
	// Author and Origin are as in a Batch.
	Author, Origin string
	// Permit, unless it is nil, may refuse what has been planned. It does not travel to another node.
	Permit func([]undo.Action) error
	// Patience, unless it is 0, bounds each wait for the master.
	Patience time.Duration
}

// UndoReport tells of an undo: once when it is planned, and again after each of its transactions.
type UndoReport struct {
	Start *pb.HistoryStart
	// Steps is set unless the changes are made.
	Steps   []UndoStep
	Clashes []*pb.Clash
	Notes   []string
	// Total counts the changes, and Made those that are done. Token names the transaction just made.
	Total, Made int
	Token       host.Token
}

// UndoStep is a change that an undo would make.
type UndoStep struct {
	// Change is without secrets, whose attributes Hidden lists. It has no Op if the step brings back the rules in Access.
	directory.Change
	Hidden []string
	Access string
	Undoes host.Token
}

// undoAttempts is how often an undo is planned before other writes count as being in its way.
const undoAttempts = 8

// undoing is one run of an UndoRequest.
type undoing struct {
	UndoRequest
	service *Service
	report  func(UndoReport) error
	made    int
}

// Undo reverses transactions, newest first, by new ones. If it is cut short, the same request does the rest.
func (s *Service) Undo(ctx context.Context, r UndoRequest, report func(UndoReport) error) (err error) {
	byFilter := r.Filter != HistoryFilter{}
	ways := slices.DeleteFunc([]bool{len(r.Tokens) > 0, byFilter, r.Undelete != ""}, func(given bool) bool { return !given })
	if len(ways) != 1 || byFilter && r.Filter.Since.IsZero() || slices.Contains(r.Tokens, host.Token{}) {
		return directory.ErrProtocol.Errorf("an undo needs exactly one of: tokens, a time since which to undo, or a deleted entry")
	}
	u := undoing{service: s, UndoRequest: r, report: report}
	for attempt, again := 1, true; again && attempt <= undoAttempts; attempt++ {
		again, err = u.attempt(ctx)
	}
	switch {
	case err != nil && u.made > 0 && r.Undelete != "":
		return fmt.Errorf("%w (%d changes were made; `repnode undo` of the delete does the rest)", err, u.made)
	case err != nil && u.made > 0:
		return fmt.Errorf("%w (%d changes were made; the same undo does the rest)", err, u.made)
	}
	return err
}

// attempt plans the undo and carries it out. again is set if the master has found the directory changed.
func (u *undoing) attempt(ctx context.Context) (again bool, _ error) {
	plan, report, err := u.plan(ctx)
	if errors.Is(err, store.ErrIndexing) {
		return false, errIndexing
	} else if err != nil {
		return false, u.service.ReadError(err)
	}
	if u.Permit != nil {
		if err := u.Permit(plan.Actions); err != nil {
			return false, err
		}
	}
	if len(plan.Clashes) > 0 && !u.KeepGoing && u.Undelete == "" {
		return false, errors.Join(ErrClash, u.report(UndoReport{Start: report.Start, Clashes: report.Clashes}))
	}
	if err := u.report(report); err != nil || !u.Apply {
		return false, err
	}
	for plan.Made < len(plan.Actions) {
		token, err := u.commit(ctx, plan)
		if refusal, refused := errors.AsType[*directory.Error](err); refused {
			return refusal.Code != directory.ErrUnavailable && (u.made == 0 || u.Undelete == ""), err
		} else if err != nil {
			return false, err
		}
		if err := u.report(UndoReport{Total: u.made + len(plan.Actions) - plan.Made, Made: u.made, Token: token}); err != nil {
			return false, err
		}
	}
	return false, nil
}

func (u *undoing) plan(ctx context.Context) (_ *undo.Plan, report UndoReport, _ error) {
	request, moments := undo.Request{Undelete: u.Undelete}, []Moment{u.Filter.Since, u.Filter.Until}
	for _, token := range u.Tokens {
		request.Transactions, moments = append(request.Transactions, token.VLSN), append(moments, Moment{Token: token})
	}
	h, err := u.service.chronicle(ctx, Consistency{Linearizable: true, Patience: u.Patience}, moments...)
	if err != nil {
		return nil, report, err
	}
	defer h.view.Close()
	chosen, start, err := h.resolve(ctx, u.Filter)
	if err != nil {
		return nil, report, err
	} else if !u.Filter.Since.IsZero() {
		// A further attempt must not take in what has been written meanwhile.
		request.Filter, u.Filter.Until = &chosen, Moment{Token: h.token(chosen.Through)}
	}
	plan, err := undo.New(ctx, h.Reader, request)
	if err != nil {
		return nil, report, err
	}
	report = UndoReport{Start: start, Notes: plan.Notes, Total: u.made + len(plan.Actions), Made: u.made}
	for _, c := range plan.Clashes {
		clash := &pb.Clash{Token: h.token(c.Step.At.VLSN).String(), Dn: c.Step.DN, Attribute: c.Attribute, Reason: host.ValidText(c.Reason)}
		if report.Clashes = append(report.Clashes, clash); c.Later != nil {
			clash.Later = h.revision(c.Later)
		}
	}
	for i := 0; !u.Apply && i < len(plan.Actions); i++ {
		report.Steps = append(report.Steps, h.preview(plan.Actions[i]))
	}
	return plan, report, nil
}

func (h chronicle) preview(a undo.Action) UndoStep {
	step := UndoStep{Change: a.Change, Undoes: h.token(a.Reverses)}
	if a.Op == 0 {
		step.Access = a.Access
	}
	hide := func(attribute directory.Attribute) bool {
		hidden := history.Hides(h.Catalog, attribute.Name)
		if hidden && !slices.Contains(step.Hidden, attribute.Name) {
			step.Hidden = append(step.Hidden, attribute.Name)
		}
		return hidden
	}
	step.Attributes = slices.DeleteFunc(slices.Clone(a.Attributes), hide)
	step.Mods = slices.DeleteFunc(slices.Clone(a.Mods), func(m directory.Mod) bool { return hide(m.Attribute) })
	return step
}

// commit has the master make the plan's next part.
func (u *undoing) commit(ctx context.Context, plan *undo.Plan) (host.Token, error) {
	part, before := plan.Next(), plan.Made
	waiting, cancel := patiently(ctx, u.Patience*time.Duration(1+len(part.Changes)/2000))
	defer cancel()
	token, err := u.service.Apply(waiting, Transaction{Changes: part.Changes, Reversal: part.Reversal, Resets: true}, Batch{Author: u.Author, Origin: u.Origin})
	if err != nil {
		return token, err
	}
	view, err := u.service.View(waiting, Consistency{After: token})
	if err == nil {
		defer view.Close()
		err = plan.Committed(ctx, view.History(), part, token.VLSN)
	}
	u.made += plan.Made - before
	return token, u.service.ReadError(err)
}
