// Package login judges the attempts to log in at one node, and tells the group of those that count.
//
// A good login at an account with no failures reads this node's store, and nothing else. What
// must be remembered goes to the master in shared records, at a bounded pace. Until it is there,
// and for as long as there is no master, this node counts it for itself. Start at Gate.Attempt.
package login

import (
	"context"
	"errors"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
)

const (
	// maxPasswords bounds the hashes that one attempt computes.
	maxPasswords = 16
	// patience is how long an attempt waits to hear from the master, and again to be heard.
	patience = 500 * time.Millisecond
)

// Gate is the logins of one node.
type Gate struct {
	service  *service.Service
	reporter *reporter
}

// New returns a gate, which must be closed.
func New(s *service.Service) *Gate { return &Gate{s, startReporter(s)} }

// Close returns once the gate's goroutine has ended.
func (g *Gate) Close() { g.reporter.stop() }

// Result is what has come of an attempt.
type Result struct {
	account.Outcome
	// Account is as it was when the attempt was judged, and Password the stored value that matched.
	Account  *store.Account
	Password string
}

// Attempt judges a password for an account. One that is barred takes as long as a name that
// nobody has, and its password is not looked at, so that guessing on tells nothing.
func (g *Gate) Attempt(ctx context.Context, a *store.Account, cleartext string) (Result, error) {
	return g.try(ctx, a, cleartext, (*account.Account).Attempt)
}

// Confirm is Attempt for a password that is not given in order to log in: a wrong one counts, and a right one changes nothing.
func (g *Gate) Confirm(ctx context.Context, a *store.Account, cleartext string) (Result, error) {
	return g.try(ctx, a, cleartext, (*account.Account).Confirm)
}

// Compared is Confirm for a password that the caller has compared.
func (g *Gate) Compared(ctx context.Context, a *store.Account, right bool) (account.Outcome, error) {
	return g.judgeCurrent(ctx, a, right, (*account.Account).Confirm)
}

// Certified judges a login by a certificate that the caller has verified.
func (g *Gate) Certified(ctx context.Context, a *store.Account) (account.Outcome, error) {
	return g.judgeCurrent(ctx, a, true, func(a *account.Account, _ bool, now account.Time) account.Outcome { return a.Certified(now) })
}

func (g *Gate) judgeCurrent(ctx context.Context, a *store.Account, right bool, decide verdict) (_ account.Outcome, err error) {
	if a, err = g.current(ctx, a); a == nil {
		return account.Outcome{Cause: account.UnknownName}, err
	}
	return g.judge(ctx, a, right, decide)
}

// verdict decides on a password that is right or wrong.
type verdict func(a *account.Account, right bool, now account.Time) account.Outcome

func (g *Gate) try(ctx context.Context, a *store.Account, cleartext string, decide verdict) (r Result, err error) {
	if r.Account, err = g.current(ctx, a); r.Account == nil {
		r.Cause = account.UnknownName
		return r, err
	}
	if a, r.Cause = r.Account, g.barred(r.Account); r.Cause != account.None {
		r.Problem = account.AccountLocked
		return r, password.Pretend(ctx)
	}
	stored := a.Passwords[:min(len(a.Passwords), maxPasswords)]
	r.Password, err = password.Match(ctx, stored, cleartext, func(err error) { g.service.WarnOfHash(a.DN, err) })
	if err == nil || errors.Is(err, password.ErrWrong) {
		r.Outcome, err = g.judge(ctx, a, err == nil, decide)
	}
	return r, err
}

func (g *Gate) judge(ctx context.Context, a *store.Account, right bool, decide verdict) (account.Outcome, error) {
	if a.Policy == nil && !a.KeepsLastLogin {
		return decide(&a.Account, right, 0), nil
	}
	for {
		outcome, heard, lacks := g.reporter.judge(a, right, g.now(), decide)
		if lacks == (host.Token{}) {
			if outcome.Urgent && g.hasMaster() {
				wait(ctx, heard)
			}
			return outcome, nil
		}
		var err error
		if a, err = g.reload(ctx, a, service.Consistency{After: lacks}); a == nil {
			return account.Outcome{Cause: account.UnknownName}, err
		}
	}
}

func wait(ctx context.Context, heard <-chan struct{}) {
	select {
	case <-heard:
	case <-time.After(patience):
	case <-ctx.Done():
	}
}

// barred returns why nobody can log in as an account now, by what this node knows, or account.None.
func (g *Gate) barred(a *store.Account) account.Cause {
	if a.Policy == nil {
		return a.Barred(0)
	}
	known := g.reporter.known(a)
	return known.Barred(g.now())
}

func (g *Gate) now() account.Time { return account.At(g.service.Now()) }

func (g *Gate) hasMaster() bool {
	role, _ := g.service.Node().Role()
	return role.Master.Known()
}

// current returns the account as the master has it, if the attempt may turn on that and the master is quick to answer.
func (g *Gate) current(ctx context.Context, a *store.Account) (*store.Account, error) {
	if a.Policy == nil {
		return a, nil
	}
	if known := g.reporter.known(a); !known.InDoubt(g.now()) || !g.hasMaster() {
		return a, nil
	}
	soon, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	fresh, err := g.reload(soon, a, service.Consistency{Linearizable: true})
	if errors.Is(err, host.ErrBehind) {
		return a, nil
	}
	return fresh, err
}

func (g *Gate) reload(ctx context.Context, a *store.Account, c service.Consistency) (*store.Account, error) {
	view, err := g.service.View(ctx, c)
	if err != nil {
		return nil, err
	}
	defer view.Close()
	return view.Reload(a)
}
