// Package ticket vouches for an account, in a text that any node can check: a session of the console, or an invitation.
//
// No node stores a ticket. It is signed with a key from the cluster's settings, and ends for good
// once its account is disabled, is deleted or gets another password. Start at Issue and Check.
package ticket

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// Purpose keeps one kind of ticket from serving as another.
type Purpose byte

// The purposes.
const (
	Session Purpose = iota + 1
	Invitation
)

// ErrVoid says that a text is no ticket, or one that has ended.
var ErrVoid = errors.New("the ticket is not valid any more")

// Ticket is what a text vouches for.
type Ticket struct {
	Purpose Purpose
	// ID tells it from other tickets of its account.
	ID      [8]byte
	Expires time.Time
	// Account is nil for the administrator.
	Account *store.Account
	// Issuer is the account of who has made an invitation, or nil for the administrator.
	Issuer *store.Account
	// Seen is the last write that the ticket's holder may have heard of.
	Seen host.Token
}

// New returns a ticket for an account, or with nil for the administrator.
func New(purpose Purpose, a *store.Account, expires time.Time) Ticket {
	t := Ticket{Purpose: purpose, Account: a, Expires: expires.Truncate(time.Second)}
	_, _ = rand.Read(t.ID[:]) // It never fails.
	return t
}

// claims is a ticket as it is signed. A session is its own issuer.
type claims struct {
	Purpose         Purpose
	ID              [8]byte
	Subject, Issuer party
	Expires, Term   uint32
	VLSN            uint64
}

// party is an account, with digests of its passwords and of its entryCSN. The administrator has no UUID.
type party struct {
	UUID              layout.UUID
	Password, Version digest
}

type digest [6]byte

const signatureSize = 16

// signer has the key of one view.
type signer struct {
	service *service.Service
	view    *store.View
}

func (s signer) sum(use string, text []byte) []byte {
	group, mac := s.service.Group(), hmac.New(sha256.New, s.view.Catalog().ConsoleKey())
	mac.Write(slices.Concat(group[:], []byte(use), text))
	return mac.Sum(nil)
}

func (s signer) party(a *store.Account) party {
	if c := s.view.Catalog(); a == nil {
		return party{Password: digest(s.sum("p", fmt.Appendf(nil, "%q %q", c.Administrator(), c.AdminPassword())))}
	}
	return party{a.UUID, digest(s.sum("p", fmt.Appendf(nil, "%q", a.Passwords))), digest(s.sum("v", []byte(a.CSN.String())))}
}

// EnsureKey gives the cluster its key, unless it has one.
func EnsureKey(ctx context.Context, s *service.Service) error {
	view, err := s.View(ctx, service.Consistency{})
	if err != nil {
		return err
	}
	if view.Close(); len(view.Catalog().ConsoleKey()) > 0 {
		return nil
	}
	_, err = s.Apply(ctx, service.Transaction{Config: NewKey(false)}, service.Batch{})
	return err
}

// NewKey returns the change that gives the cluster a key. To renew one ends all tickets.
func NewKey(renew bool) *pb.ConfigChange {
	change := &pb.ConfigChange{ConsoleKey: make([]byte, catalog.ConsoleKeySize), RenewConsoleKey: renew}
	_, _ = rand.Read(change.ConsoleKey) // It never fails.
	return change
}

// Issue returns the text of a ticket whose account is as a view has it. The view must be from after EnsureKey.
func Issue(s *service.Service, view *store.View, t Ticket) (string, error) {
	if len(view.Catalog().ConsoleKey()) == 0 {
		return "", fmt.Errorf("%w: it lacks the console's key", host.ErrBehind)
	}
	at, signer := view.Position(), signer{s, view}
	c := claims{t.Purpose, t.ID, signer.party(t.Account), signer.party(t.Account), uint32(t.Expires.Unix()), uint32(at.Term), uint64(at.VLSN)}
	if t.Purpose == Invitation {
		c.Issuer = signer.party(t.Issuer)
	}
	signed, err := binary.Append(nil, binary.BigEndian, c)
	return base64.RawURLEncoding.EncodeToString(append(signed, signer.sum("t", signed)[:signatureSize]...)), err
}

// Check returns what a text vouches for, with the account as it is now, or ErrVoid.
func Check(ctx context.Context, s *service.Service, purpose Purpose, text string, fresh service.Consistency) (Ticket, error) {
	var c claims
	raw, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if err != nil || len(raw) != binary.Size(c)+signatureSize {
		return Ticket{}, ErrVoid
	}
	if _, err := binary.Decode(raw, binary.BigEndian, &c); err != nil || c.Purpose != purpose || s.Now().Unix() >= int64(c.Expires) {
		return Ticket{}, ErrVoid
	}
	t := Ticket{Purpose: purpose, ID: c.ID, Expires: time.Unix(int64(c.Expires), 0)}
	t.Seen = s.Token(vlsn.Position{Term: vlsn.Term(c.Term), VLSN: vlsn.VLSN(c.VLSN)})
	view, err := s.View(ctx, fresh)
	if err == nil && view.Position().VLSN < t.Seen.VLSN {
		// Nothing says yet that the position is one to wait for.
		view.Close()
		view, err = s.View(ctx, service.Consistency{Linearizable: true})
	}
	if err != nil {
		return Ticket{}, err
	}
	defer view.Close()
	signer, signed := signer{s, view}, raw[:len(raw)-signatureSize]
	if len(view.Catalog().ConsoleKey()) == 0 || !hmac.Equal(raw[len(signed):], signer.sum("t", signed)[:signatureSize]) {
		return Ticket{}, ErrVoid
	}
	if t.Account, err = signer.standing(ctx, c.Subject, t.Seen.VLSN); err == nil && purpose == Invitation {
		// Whoever has borrowed a session must not keep a way back in, by links that they have made with it.
		t.Issuer, err = signer.standing(ctx, c.Issuer, t.Seen.VLSN)
	}
	return t, s.ReadError(err)
}

// standing returns the account of a party that was signed at a record, unless something has ended the ticket since.
func (s signer) standing(ctx context.Context, signed party, since vlsn.VLSN) (a *store.Account, err error) {
	if signed.UUID != (layout.UUID{}) {
		// What an entry of the administrator's name writes would count as the administrator's.
		if a, err = s.view.Reload(&store.Account{UUID: signed.UUID}); a == nil || a.Disabled || s.view.Catalog().IsAdministrator(a.DN) {
			return nil, cmp.Or(err, ErrVoid)
		}
	}
	switch now := s.party(a); {
	case now.Password != signed.Password:
		return nil, ErrVoid
	case now.Version == signed.Version:
		return a, nil
	}
	// The entry has changed, and may have been locked and unlocked. Only the history can rule that out.
	h := s.view.History()
	if h.Reaches(since) != nil {
		return nil, ErrVoid
	}
	for step, err := range h.Of(ctx, a.UUID, layout.StepID{VLSN: since + 1}) {
		if err != nil {
			return nil, err
		}
		if step.Op != layout.StepModify && step.Op != layout.StepRename || slices.ContainsFunc(history.Differences(step), s.ends) {
			return nil, ErrVoid
		}
	}
	return a, nil
}

func (s signer) ends(d history.Difference) bool {
	switch s.view.Catalog().AccountName(d.Name) {
	case password.Attribute:
		return true
	case account.LockedTime, account.NetscapeLock, account.EndTime:
		return len(d.Added) > 0
	}
	return false
}
