package env

import (
	"context"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
)

// Undo chooses what Env.Undo reverses, by exactly one of Tokens, Since and Undelete.
type Undo struct {
	Tokens []Token
	Selection
	// Undelete is the DN, uid or cn of a deleted entry. It comes back with what was deleted along
	// with it, and with those of its memberships that do not clash.
	Undelete string

	// Continue leaves out what clashes with later changes. Otherwise a clash is ErrClash, and nothing is changed.
	Continue bool
	// DryRun changes nothing, and lists the changes in the result.
	DryRun bool
	// Author is the DN to record, in place of the administrator's.
	Author string
}

// UndoResult says what an undo has done, also if it has failed.
type UndoResult struct {
	// Tokens names its transactions, which can be undone in turn. There are several if it is too large for one.
	Tokens []Token
	// Made counts its changes.
	Made int
	// Changes is set by a DryRun. It lacks secrets, and the access rules that would come back.
	Changes []directory.Change
	Clashes []Clash
	// Notes says in words what else it leaves alone.
	Notes []string
	// HistoryStart is when the history begins. Nothing earlier is reversed.
	HistoryStart time.Time
}

// Clash is a part of an undo that cannot be made.
type Clash struct {
	// Token is the transaction to be reversed.
	Token Token
	// DN is "" for the access rules, and Attribute is "" if the whole change is concerned.
	DN, Attribute, Reason string
	// Later is the transaction that stands in the way, if one does.
	Later Token
}

// Undo reverses transactions, newest first, by new changes. It takes back only what they did. If it is cut short, the same call does the rest.
func (e *Env) Undo(ctx context.Context, u Undo) (result UndoResult, err error) {
	request := service.UndoRequest{
		Filter: u.filter(), Undelete: u.Undelete, Apply: !u.DryRun, KeepGoing: u.Continue, Author: u.Author, Origin: ownOrigin(),
	}
	for _, text := range u.Tokens {
		token, err := host.ParseToken(string(text))
		if request.Tokens = append(request.Tokens, token); err != nil {
			return result, err
		}
	}
	err = e.service.Undo(ctx, request, func(r service.UndoReport) error {
		if r.Start == nil {
			result.Tokens, result.Made = append(result.Tokens, Token(r.Token.String())), r.Made
			return nil
		}
		result.HistoryStart, result.Notes, result.Clashes = time.UnixMicro(r.Start.UnixMicros), r.Notes, nil
		for _, c := range r.Clashes {
			result.Clashes = append(result.Clashes, Clash{Token(c.Token), c.Dn, c.Attribute, c.Reason, Token(c.Later.GetToken())})
		}
		for _, step := range r.Steps {
			if step.Op != 0 {
				result.Changes = append(result.Changes, step.Change)
			}
		}
		return nil
	})
	return result, err
}
