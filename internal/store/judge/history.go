package judge

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// maxOrigin bounds the text that each step of the history repeats.
const maxOrigin = 400

// noteOrigin adds to the transaction what the history needs.
func (j *judgement) noteOrigin() error {
	r := j.request
	if slices.ContainsFunc(r.Erasure.GetUuids(), func(u []byte) bool { return len(u) != len(layout.UUID{}) }) {
		return directory.ErrProtocol.Errorf("a UUID to forget is malformed")
	}
	if j.logged.Erasure = r.Erasure; !j.Catalog.KeepsHistory() || len(j.logged.Changes)+len(r.Erasure.GetUuids()) == 0 && j.logged.Config == nil {
		return nil
	}
	j.logged.Origin = &pb.LoggedOrigin{UnixMicros: j.now.UnixMicro(), Text: strings.ToValidUTF8(r.Origin[:min(len(r.Origin), maxOrigin)], "?")}
	if j.reverses() && len(r.Reversal.Undone) != len(j.logged.Changes) {
		return directory.ErrProtocol.Errorf("an undo has %d changes, and says of %d what they reverse", len(j.logged.Changes), len(r.Reversal.Undone))
	}
	// It is logged as it came, and what a replica does not know stops it.
	for _, undone := range r.Reversal.GetUndone() {
		j.logged.Origin.Undone = append(j.logged.Origin.Undone, &pb.Undone{Vlsn: undone.GetVlsn(), Step: undone.GetStep(), Partly: undone.GetPartly()})
	}
	return nil
}

func (j *judgement) reverses() bool { return j.request.Reversal != nil }

// unpinned reports whether anything that an undo relies on has changed since it was worked out.
func (j *judgement) unpinned() (bool, error) {
	reversal := j.request.Reversal
	for _, pin := range reversal.GetPins() {
		if len(pin.GetUuid()) != len(layout.UUID{}) {
			return false, directory.ErrProtocol.Errorf("an undo relies on a malformed UUID")
		}
		if e, node, err := j.ByUUID(layout.UUID(pin.Uuid)); node == nil || e.CSN.String() != pin.Csn {
			return err == nil, err
		}
	}
	return reversal != nil && reversal.Access != nil && reversal.AccessBefore != j.Catalog.Access(), nil
}

// restoreAccount is changeAccount for an undo, which brings back the attributes of the password policy by itself.
func (j *judgement) restoreAccount(a *account.Account, e tree.Entry, mods []directory.Mod) accountChange {
	c := accountChange{mods, a.Logins}
	for _, mod := range mods {
		if name := j.Catalog.AccountName(mod.Name); slices.Contains(account.Bookkeeping, name) && (a.Policy != nil || e.Logins != "") {
			c.logins = c.logins.Written(name, addsValues(mod), account.At(j.now))
		}
	}
	return c
}

// restoreAccess comes after the changes of an undo, which would otherwise revoke or rename rules once more.
func (j *judgement) restoreAccess() error {
	if !j.reverses() || j.request.Reversal.Access == nil {
		return nil
	}
	next, err := j.Catalog.With("", &pb.ConfigChange{Access: j.request.Reversal.Access})
	if err != nil {
		return err
	}
	if _, err := next.Rules(); err != nil {
		return directory.ErrUnwilling.Errorf("the earlier access rules no longer fit the schema: %v", err)
	}
	j.Catalog, j.logged.Config = next, cmp.Or(proto.CloneOf(j.logged.Config), new(pb.ConfigChange))
	j.logged.Config.Access = j.request.Reversal.Access
	return nil
}

// Try judges one change of an undo, or with none the access rules that it brings back. It returns the directory
// after that, and the values that must be unique once all changes of their transaction are made.
func Try(t tree.Tree, memo *Memo, reversal *pb.Reversal, changes ...directory.Change) (_ *tree.Editor, claims []search.Claim, _ error) {
	j, _, err := begin(t, memo, nil, time.Unix(1, 0), Request{Changes: changes, Reversal: reversal})
	if err != nil {
		return nil, nil, err
	}
	for _, c := range j.claims {
		claims = append(claims, c.Claim)
	}
	return j.Editor, claims, j.restoreAccess()
}
