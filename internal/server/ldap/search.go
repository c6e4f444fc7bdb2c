package ldap

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
)

// search is a search request in progress.
type search struct {
	*wire.Search
	op   *operation
	view *clientView
	// ctx is that of the operation, with the time limit.
	ctx context.Context
	// values and deref are nil without their controls.
	values *valuesFilter
	deref  *dereferencing
}

// progress is how far a search has come. A paged search keeps it between pages.
type progress struct {
	sent   int32
	cursor store.Cursor
	// sorted is nil unless the search is sorted.
	sorted *sorted
}

func (op *operation) search(r *wire.Search) error {
	if op.control(contentsync.OIDRequest) != nil {
		return op.sync(r)
	}
	l, err := op.openView()
	if err != nil {
		return err
	}
	defer l.Close()
	defer func() {
		if service := op.conn.server.config.Service; service.Slow(op.began) {
			service.NoteSearch(l.Store, r.Base, r.Filter, op.conn.origin(), op.began)
		}
	}()
	s := search{Search: r, op: op, view: l, ctx: op.ctx}
	if limit := s.timeLimit(); limit > 0 {
		timed := withLazyTimeout(op.ctx, limit)
		defer timed.end()
		s.ctx = timed
	}
	r.Attributes = l.expandClasses(r.Attributes)
	if err = s.run(); errors.Is(err, context.DeadlineExceeded) {
		return directory.ErrTimeLimit.Errorf("the search took longer than its limit of %s", s.timeLimit())
	}
	return err
}

func (s *search) timeLimit() time.Duration {
	asked, most := time.Duration(s.TimeLimit)*time.Second, s.op.conn.server.config.SearchTimeout
	switch {
	case s.op.who.Admin:
		return asked
	case asked > 0:
		return min(asked, most)
	case s.Scope == directory.ScopeBase:
		return 0
	}
	return most
}

func (s *search) run() (err error) {
	if s.values, err = s.valuesFilter(); err != nil {
		return err
	}
	if s.deref, err = s.dereferencing(); err != nil {
		return err
	}
	e, builtin := s.view.builtin(s.Base)
	if s.view.Restricted && !builtin {
		return guard.ErrRestricted
	}
	if err := s.op.checkAssertion(s.view, s.Base); err != nil {
		return err
	}
	if builtin && s.Base != "" {
		e = s.subschemaFor(e)
	}
	if builtin && (s.Base != "" || s.Scope == directory.ScopeBase) {
		e, matched, err := s.view.findIn(e, s.Filter, s.Attributes)
		if !matched || s.Scope == directory.ScopeOne || s.Children {
			return err
		}
		return s.sendEntry(e)
	}
	if c := s.op.control(oidListView); c != nil {
		return s.listView(c)
	}
	if c := s.op.control(wire.OIDPaged); c != nil {
		return s.page(c)
	}
	var p progress
	defer p.release()
	_, err = s.send(&p, 0)
	return err
}

// send sends the next results, at most a page of them unless page is 0, and reports whether there are more.
func (s *search) send(p *progress, page int32) (more bool, _ error) {
	if _, err := s.sort(p); err != nil {
		return false, err
	}
	if p.sorted != nil {
		return s.sendSorted(p, page)
	}
	first := p.sent
	for match, err := range s.matches(store.Selection{Attributes: s.Attributes, After: p.cursor, DeferLarge: s.plain()}) {
		if err != nil || page > 0 && p.sent-first == page {
			return err == nil, err
		}
		if err := s.deliver(p, match); err != nil {
			return false, err
		}
		if p.sent-first == page {
			p.cursor = match.Cursor()
		}
	}
	return false, nil
}

func (s *search) sendSorted(p *progress, page int32) (more bool, _ error) {
	for first := p.sent; ; p.sorted.pop() {
		e, found, err := p.sorted.peek(s)
		if !found || page > 0 && p.sent-first == page {
			return found, err
		}
		if err := s.deliver(p, store.Match{Entry: e}); err != nil {
			return false, err
		}
	}
}

func (s *search) deliver(p *progress, m store.Match) error {
	if s.SizeLimit > 0 && p.sent == s.SizeLimit {
		return &directory.Error{Code: directory.ErrSizeLimit}
	}
	if p.sent++; s.plain() {
		return s.op.sendMatch(m, s.TypesOnly)
	}
	return s.sendEntry(m.Entry)
}

// plain reports whether no control looks at the values of the results.
func (s *search) plain() bool { return s.values == nil && s.deref == nil }

// sendEntry sends one result as the controls shape it.
func (s *search) sendEntry(e directory.Entry) (err error) {
	if s.values != nil && !s.TypesOnly {
		if e, err = s.values.apply(s.ctx, e); err != nil {
			return err
		}
	}
	if s.deref != nil {
		return s.deref.send(s, e)
	}
	return s.op.sendEntry(e, s.TypesOnly)
}

// matches completes a selection by the request, and yields its results.
func (s *search) matches(selection store.Selection) iter.Seq2[store.Match, error] {
	selection.Base, selection.Scope, selection.Filter = s.Base, s.Scope, s.Filter
	if selection.Replicated = s.op.control(contentsync.OIDPeer) != nil; !s.op.who.Admin {
		selection.MaxExamined = s.op.conn.server.config.MaxExamined
	}
	all := s.view.Matches(s.ctx, selection)
	if !s.Children {
		return all
	}
	return func(yield func(store.Match, error) bool) {
		base, err := s.view.get(s.ctx, s.Base, noAttributes...)
		if err != nil {
			yield(store.Match{}, err)
			return
		}
		for match, err := range all {
			if (err != nil || match.DN != base.DN) && !yield(match, err) {
				return
			}
		}
	}
}
