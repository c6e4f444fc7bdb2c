package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// PasswordChange is what an LDAP operation has found out about a change of password.
type PasswordChange struct {
	// Cleartext is the new password, if the change holds only its hash.
	Cleartext string
	// OldGiven says that the client has named the old password, and OldRight that it has been verified.
	OldGiven, OldRight bool
}

func (s *Service) warnOfUnusable(schema *schema.Schema, changes []directory.Change) {
	for _, c := range changes {
		if !password.Unusable(schema, c) {
			continue
		}
		if allowed, _ := s.grumbles.Take("unusable password", time.Now()); allowed {
			s.Logger().Warn(password.UnusableWarning, "dn", Loggable(c.DN))
		}
	}
}

// WarnOfHash logs that an entry's stored password cannot be verified.
func (s *Service) WarnOfHash(dn string, cause error) {
	if allowed, _ := s.grumbles.Take("unusable password", time.Now()); allowed {
		s.Logger().Warn("a stored password cannot be verified", "dn", Loggable(dn), "error", cause)
	}
}

// passwordsIn returns what a change does to userPassword. An add's attributes count as replaced.
func passwordsIn(s *schema.Schema, c directory.Change) (mods []*directory.Mod) {
	isPassword := func(name string) bool { return s.Attribute(name) == s.Attribute(password.Attribute) }
	for _, a := range c.Attributes {
		if c.Op == directory.OpAdd && isPassword(a.Name) {
			mods = append(mods, &directory.Mod{Op: directory.ModReplace, Attribute: a})
		}
	}
	for i := range c.Mods {
		if c.Op == directory.OpModify && isPassword(c.Mods[i].Name) {
			mods = append(mods, &c.Mods[i])
		}
	}
	return mods
}

// boundByPolicy reports whether a batch has a password that a policy must accept. The administrator's need none.
func (s *Service) boundByPolicy(ctx context.Context, batch Batch) (bool, error) {
	if batch.Author == "" {
		return false, nil
	}
	view, err := s.viewForWrite(ctx, Consistency{})
	if err != nil {
		return false, err
	}
	view.Close()
	c := view.Catalog()
	if !slices.ContainsFunc(batch.Transactions, func(t Transaction) bool {
		return !t.Resets && slices.ContainsFunc(t.Changes, func(change directory.Change) bool { return len(passwordsIn(c.Schema, change)) > 0 })
	}) || c.IsAdministrator(batch.Author) {
		return false, nil
	}
	if c.Safeguards().GetPasswordPolicy() == "" && batch.Ack != node.AckNone && batch.Ack != node.AckLocal {
		// A policy may have been set a moment ago.
		if view, err = s.viewForWrite(ctx, Consistency{Linearizable: true}); err != nil {
			return false, err
		}
		view.Close()
	}
	return view.Catalog().Safeguards().GetPasswordPolicy() != "", nil
}

// writeVetted is Write, one transaction at a time. The member reached checks each password, since that
// takes its cleartext and slow hashes, and the master writes only if the entry is still as it was then.
func (s *Service) writeVetted(ctx context.Context, batch Batch) (outcomes []Outcome, _ error) {
	for _, t := range batch.Transactions {
		outcome, err := s.vetAndWrite(ctx, t, batch)
		if err != nil && len(outcomes) > 0 && !errors.Is(err, host.ErrUnknownOutcome) {
			err = fmt.Errorf("%w: %s", host.ErrUnknownOutcome, err.Error())
		}
		if err != nil {
			return nil, err
		}
		if outcomes = append(outcomes, outcome); outcome.Err != nil && !batch.KeepGoing {
			break
		}
	}
	return outcomes, nil
}

func (s *Service) vetAndWrite(ctx context.Context, t Transaction, options Batch) (Outcome, error) {
	for {
		vetted, err := s.vet(ctx, t, options.Author)
		refusal, violates := errors.AsType[blamed](err)
		switch {
		case violates && t.ID == receipts.ID{} && refusal.Problem != account.InHistory:
			return Outcome{Err: refusal}, nil
		case violates:
			// The master gets a version that no entry has, so it writes nothing. But it knows whether an earlier
			// attempt has set this very password, and whether the change has another fault, which comes first:
			// a change that is bound to fail could otherwise test guesses against the history, uncounted.
			if vetted.Vetted = []*pb.EntryVersion{{}}; refusal.Problem != account.InHistory {
				vetted.Changes = nil
			}
		case err != nil:
			return Outcome{}, err
		}
		options.Transactions = []Transaction{vetted}
		outcomes, err := s.write(ctx, options)
		if err != nil || len(outcomes) != 1 {
			_, err = Single(outcomes, err)
			return Outcome{}, err
		}
		switch overtaken := errors.Is(outcomes[0].Err, store.ErrOvertaken.Code); {
		case overtaken && violates:
			return Outcome{Err: refusal}, nil
		case !overtaken || !host.Pause(ctx):
			return outcomes[0], nil
		}
	}
}

// Vet returns the policy's refusal of the passwords that an author's change sets, and writes nothing.
func (s *Service) Vet(ctx context.Context, c directory.Change, author string) error {
	t := Transaction{Changes: []directory.Change{c}}
	bound, err := s.boundByPolicy(ctx, Batch{Transactions: []Transaction{t}, Author: author})
	if bound {
		_, err = s.vet(ctx, t, author)
	}
	return err
}

// vet returns t with the versions of the entries against which its passwords have passed.
func (s *Service) vet(ctx context.Context, t Transaction, author string) (Transaction, error) {
	if t.Resets {
		return t, nil
	}
	view, err := s.viewForWrite(ctx, Consistency{Linearizable: true})
	if err != nil {
		return t, err
	}
	defer view.Close()
	author, _ = view.Catalog().Normal(author) // The master refuses what is no DN.
	t.Changes, t.Vetted = slices.Clone(t.Changes), nil
	for i := range t.Changes {
		c := &t.Changes[i]
		c.Mods = slices.Clone(c.Mods)
		mods := passwordsIn(view.Schema(), *c)
		target, malformed := view.Catalog().Normal(c.DN)
		if len(mods) == 0 || malformed != nil {
			continue
		}
		a, err := accountFor(view, target, *c)
		if err != nil || a.Policy == nil {
			return t, s.ReadError(err)
		}
		if a.DN != "" {
			t.Vetted = append(t.Vetted, &pb.EntryVersion{Dn: a.DN, Csn: a.CSN.String()})
		}
		proposal, err := propose(ctx, a.Passwords, mods, t.Password)
		if proposal.Own, proposal.First = target == author, a.DN == ""; err == nil {
			err = a.Vet(ctx, proposal, account.At(s.Now()))
		}
		if violation, is := errors.AsType[*account.Violation](err); is {
			violation.Refusal.DN = c.DN
			return t, blamed{violation, &store.ChangeError{Index: i, Err: violation.Refusal}}
		} else if err != nil {
			return t, err
		}
	}
	return t, nil
}

// blamed is a violation that is also the refusal of one change, as the master's are.
type blamed struct {
	*account.Violation
	change *store.ChangeError
}

func (b blamed) Unwrap() []error { return []error{b.change, b.Violation} }

// accountFor returns the account that a change is about. If its entry is yet to be added, it has only a policy.
func accountFor(view *store.View, normalDN string, c directory.Change) (a *store.Account, err error) {
	if c.Op != directory.OpAdd {
		if a, err = view.Account(normalDN); a != nil || err != nil {
			return a, err
		}
	}
	a = new(store.Account)
	for _, attribute := range c.Attributes {
		if view.Catalog().AccountName(view.Catalog().StoredName(attribute.Name)) == account.PolicyEntry && len(attribute.Values) > 0 {
			a.OwnPolicy, _ = view.Catalog().Normal(attribute.Values[0]) // The master refuses what is no DN.
		}
	}
	a.Policy, err = view.Policy(a.OwnPolicy)
	return a, err
}

// propose words mods for the policy. An old password that they give in the clear becomes its stored value.
func propose(ctx context.Context, stored []string, mods []*directory.Mod, known *PasswordChange) (p account.Proposal, _ error) {
	for _, mod := range mods {
		switch {
		case len(mod.Values) == 0:
		case mod.Op != directory.ModDelete:
			p.Fresh, p.Several = &mod.Values[0], p.Fresh != nil || len(mod.Values) > 1
		case known == nil && p.Fresh == nil && !p.OldGiven:
			value, err := password.Match(ctx, stored, mod.Values[0], nil)
			if p.OldGiven, p.OldRight = true, err == nil; p.OldRight {
				mod.Values = []string{value}
			} else if !errors.Is(err, password.ErrWrong) {
				return p, err
			}
		}
	}
	if known != nil {
		if p.OldGiven, p.OldRight = known.OldGiven, known.OldRight; known.Cleartext != "" {
			p.Fresh, p.Cleartext = &known.Cleartext, true
		}
	}
	return p, nil
}
