package env

import (
	"context"
	"iter"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// KeepHistory keeps every change for so long, with its author and the values that it has replaced. Zero turns that off, and erases the history.
func KeepHistory(keep time.Duration) Setting {
	return Setting{&pb.ConfigChange{KeepHistoryMicros: new(uint64(max(keep, 0).Microseconds()))}}
}

// HistoryLimit is how many bytes the history may hold before its oldest changes go. Zero is the default, 1 GiB.
func HistoryLimit(bytes uint64) Setting { return Setting{&pb.ConfigChange{HistoryLimitBytes: &bytes}} }

// At reads the directory as it was at a time, or fails with ErrNoHistory. Such a view takes time and memory
// in proportion to what has changed since, and has no contextCSN.
func At(t time.Time) ReadOption {
	return func(c *readOptions) error {
		c.At = service.Moment{Time: time.UnixMicro(max(t.UnixMicro(), 0))}
		return nil
	}
}

// AtToken is At for the moment just after a transaction.
func AtToken(token Token) ReadOption {
	return func(c *readOptions) (err error) {
		if c.At.Token, err = host.ParseToken(string(token)); token == "" {
			return ErrBadToken
		}
		return err
	}
}

// TokenBefore returns the token from which Watch sees the transactions since a time, or ErrTrimmed.
func (e *Env) TokenBefore(ctx context.Context, since time.Time) (Token, error) {
	token, err := e.service.TokenBefore(ctx, since)
	return Token(token.String()), err
}

// Selection chooses whole transactions from the history. What it leaves zero does not narrow the choice.
type Selection struct {
	// Since and Until both count as part of the span.
	Since, Until time.Time
	// By is the author: a DN, a uid or a cn.
	By string
	// Base is the DN of a subtree in which the transaction has changed an entry.
	Base string
}

func (s Selection) filter() service.HistoryFilter {
	return service.HistoryFilter{Since: service.Moment{Time: s.Since}, Until: service.Moment{Time: s.Until}, By: s.By, Base: s.Base}
}

// Revision is one change in the history.
type Revision struct {
	// Op is "add", "modify", "delete", "rename", "settings" or "forget". The last two have no DN.
	Op    string
	Time  time.Time
	Token Token
	// Author is a DN, and Origin says where the request came from.
	Author, Origin string
	// DN is the entry's name before the change, and NewDN that after a rename.
	DN, NewDN string
	UUID      string
	CSN       directory.CSN
	// Undoes is the transaction that the change reverses, if it is part of an undo.
	Undoes      Token
	Differences []Difference
}

// Difference is what a change has done to one attribute or setting.
type Difference struct {
	Name string
	// Old holds the values that were removed, and New those that were added. Both are empty for secrets, which are Hidden.
	Old, New []string
	Hidden   bool
}

// History yields changes, oldest first. Unless entry is "", they are those of the entries that have or have had it as their DN, uid or cn.
// It fails with ErrNoHistory while that is off. HistoryStart says how far back it reaches.
func (e *Env) History(ctx context.Context, entry string, selection Selection, options ...ReadOption) iter.Seq2[Revision, error] {
	return func(yield func(Revision, error) bool) {
		consistency, err := consistencyOf(options)
		if err != nil {
			yield(Revision{}, err)
			return
		}
		for part, err := range e.service.History(ctx, entry, selection.filter(), consistency) {
			if err != nil {
				yield(Revision{}, err)
			}
			for _, revision := range part.GetRevisions() {
				if !yield(revisionOf(revision), nil) {
					return
				}
			}
		}
	}
}

// HistoryStart returns when the history begins, or ErrNoHistory.
func (e *Env) HistoryStart(ctx context.Context) (start time.Time, err error) {
	e.service.History(ctx, "", service.HistoryFilter{}, service.Consistency{})(func(first *pb.HistoryResponse, failure error) bool {
		if err = failure; err == nil {
			start = time.UnixMicro(first.Start.UnixMicros)
		}
		return false
	})
	return start, err
}

func revisionOf(r *pb.Revision) Revision {
	out := Revision{
		Op: service.OpName(r), Time: time.UnixMicro(r.UnixMicros), Token: Token(r.Token),
		Author: r.Author, Origin: r.Origin, DN: r.Dn, NewDN: r.NewDn, UUID: r.Uuid, Undoes: Token(r.Undoes),
	}
	out.CSN, _ = directory.ParseCSN(r.Csn) // Only changes of entries have one.
	for _, d := range r.Differences {
		out.Differences = append(out.Differences, Difference{d.Name, service.Texts(d.Old), service.Texts(d.New), d.Hidden})
	}
	return out
}

// Forget erases the past of the entry with a DN, a uid or a cn from the history. If it is deleted, it can no longer come back.
func (e *Env) Forget(ctx context.Context, entry string) error {
	_, err := e.service.Forget(ctx, entry, ownBatch())
	return err
}
