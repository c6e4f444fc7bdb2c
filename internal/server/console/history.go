package console

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// event is one transaction of the history.
type event struct {
	Token, Author, Origin string
	Time                  time.Time
	Changes               []change
	More                  int
	// Undoable is unset for settings, of which an undo reverses only the access rules, and only for the administrator.
	Undoable, IsUndo bool
}

// change is one change that has been made, or that an undo would make.
type change struct {
	Verb, DN, NewDN string
	Differences     []difference
}

type difference struct {
	Name     string
	Old, New []string
	More     int
	Hidden   bool
}

var verbs = map[string]string{"add": "added", "modify": "changed", "delete": "deleted", "rename": "renamed", "settings": "changed the settings", "forget": "erased the past of an entry"}

func differenceOf(name string, old, fresh []string) difference {
	const most = 4
	d := difference{Name: name}
	var more int
	d.Old, d.More = clip(old, most)
	d.New, more = clip(fresh, most)
	d.More += more
	return d
}

// accountVerb says what a modify has done if it is only about logging in, or returns "".
func accountVerb(differences []difference) (verb string) {
	for _, d := range differences {
		switch {
		case d.Name == account.LockedTime && slices.ContainsFunc(d.New, account.Permanent):
			verb = "disabled"
		case d.Name == account.LockedTime && slices.ContainsFunc(d.Old, account.Permanent):
			verb = "enabled"
		case d.Name == password.Attribute:
			verb = cmp.Or(verb, "changed the password of")
		case !slices.Contains(account.State, d.Name):
			return ""
		}
	}
	return verb
}

func eventOf(t service.PastTransaction) event {
	first := t.Revisions[0]
	e := event{Token: t.Token.String(), Author: first.GetAuthor(), Origin: first.GetOrigin(), Time: time.UnixMicro(first.GetUnixMicros()), More: t.More}
	for _, r := range t.Revisions {
		c := change{Verb: verbs[service.OpName(r)], DN: r.GetDn(), NewDN: r.GetNewDn()}
		for _, d := range r.GetDifferences() {
			shown := differenceOf(d.GetName(), service.Texts(d.GetOld()), service.Texts(d.GetNew()))
			shown.Hidden = d.GetHidden()
			c.Differences = append(c.Differences, shown)
		}
		if r.GetOp() == pb.Revision_OP_MODIFY {
			c.Verb = cmp.Or(accountVerb(c.Differences), c.Verb)
		}
		e.Changes, e.Undoable, e.IsUndo = append(e.Changes, c), e.Undoable || c.DN != "", e.IsUndo || r.GetUndoes() != ""
	}
	return e
}

func (v *visit) events(entry string, below vlsn.VLSN, limit int) (events []event, last vlsn.VLSN, _ error) {
	recent, err := v.server.Service.Recent(v.ctx, entry, below, limit, v.client.Fresh)
	for _, t := range recent {
		events, last = append(events, eventOf(t)), t.Token.VLSN
	}
	return events, last, err
}

type historyPage struct {
	Query, Older string
	Events       []event
	Off          bool
}

func (v *visit) showHistory() error {
	const limit = 25
	below, _ := strconv.ParseUint(v.query("before"), 10, 64) // What is no number is the newest.
	events, last, err := v.events(v.query("q"), vlsn.VLSN(below), limit)
	page := historyPage{Query: v.query("q"), Events: events, Off: errors.Is(err, service.ErrNoHistory)}
	if len(events) == limit {
		page.Older = link("/history", "q", page.Query, "before", fmt.Sprint(uint64(last)))
	}
	if !page.Off {
		v.refusal = err
	}
	return render(v, "history", "history", "History", page)
}
