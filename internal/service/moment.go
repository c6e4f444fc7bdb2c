package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// Moment is a point in the past: just after a token's transaction, or else a time. The zero Moment is none.
type Moment struct {
	Token host.Token
	Time  time.Time
}

// IsZero reports whether m is no moment.
func (m Moment) IsZero() bool { return m.Token == host.Token{} && m.Time.IsZero() }

// last returns the last record up to the moment, or 0 for a time before the history begins.
func (m Moment) last(ctx context.Context, h history.Reader) (vlsn.VLSN, error) {
	if m.Time.IsZero() {
		return m.Token.VLSN, nil
	}
	return h.LastAt(ctx, layout.Micros(m.Time.UnixMicro()))
}

// rewind is View for a moment of the past.
func (s *Service) rewind(ctx context.Context, c Consistency) (*store.View, error) {
	view, err := s.present(ctx, c, c.At)
	if err != nil {
		return nil, err
	}
	var past *store.View
	at, err := c.At.last(ctx, view.History())
	if err == nil {
		past, err = view.Rewind(ctx, at)
	}
	if err != nil {
		view.Close()
	}
	return past, s.ReadError(err)
}

// TokenBefore returns the token after which a watch sees the transactions from a time on.
func (s *Service) TokenBefore(ctx context.Context, since time.Time) (host.Token, error) {
	view, err := s.View(ctx, Consistency{})
	if err != nil {
		return host.Token{}, err
	}
	defer view.Close()
	at, err := Moment{Time: since.Add(-time.Microsecond)}.last(ctx, view.History())
	if errors.Is(err, ErrNoHistory) || err == nil && at == 0 {
		at, err = s.loggedBefore(ctx, since, view.Position().VLSN)
	}
	if err != nil {
		return host.Token{}, s.ReadError(err)
	}
	term, err := view.TermAt(at)
	return s.Token(vlsn.Position{VLSN: at, Term: term}), err
}

var errTimeTrimmed = fmt.Errorf("%w: choose a later time (a larger --keep-log keeps more), or see `repnode history --since`", host.ErrTrimmed)

// loggedBefore is TokenBefore by the CSNs in the log, from a record back. Those that a link has brought are as old as they are at its provider.
func (s *Service) loggedBefore(ctx context.Context, since time.Time, last vlsn.VLSN) (before vlsn.VLSN, _ error) {
	base, reaches := s.node.Status().Log.Base, false
	for before = last; last > base; {
		records, err := s.recordsUpTo(ctx, last, base)
		if errors.Is(err, vlsn.ErrOutOfRange) {
			return 0, errTimeTrimmed
		} else if err != nil {
			return 0, err
		}
		for _, record := range slices.Backward(records) {
			if last = record.VLSN - 1; record.Kind != vlsn.Transaction {
				continue
			}
			t, err := store.Decode(record.Payload)
			if err != nil {
				return 0, err
			} else if len(t.Changes) == 0 {
				continue
			}
			if reaches = !slices.ContainsFunc(t.Changes, func(c store.Committed) bool { return !c.Time.Before(since) }); !reaches {
				before = last
			} else if t.Link == "" {
				return before, nil
			}
		}
	}
	if !reaches && base > 0 {
		return 0, errTimeTrimmed
	}
	return before, nil
}

// recordsUpTo returns a few records that end with last, and lie above base.
func (s *Service) recordsUpTo(ctx context.Context, last, base vlsn.VLSN) ([]vlsn.Record, error) {
	for first := last - min(last-base-1, 255); ; {
		records, err := s.node.ReadApplied(ctx, first)
		if err != nil {
			return nil, err
		} else if wanted := int(last-first) + 1; len(records) >= wanted {
			return records[:wanted], nil
		}
		// They are large, so fewer must do.
		first = last + 1 - vlsn.VLSN(max(len(records)/2, 1))
	}
}
