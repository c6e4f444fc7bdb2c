package console

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// event is one transaction of the history.
type event struct {
	Token, Author, Origin string
	Time                  time.Time
	Changes               []change
	More                  int
	// Undoable is unset for settings, which an undo leaves alone.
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

// undoPage is what an undo would do.
type undoPage struct {
	Changes []change
	Total   int
	Clashes []*pb.Clash
	Notes   []string
}

func (v *visit) reverse(request service.UndoRequest) (page undoPage, _ error) {
	const most = 50
	v.takeLong()
	request.Author, request.Origin, request.Patience = v.me.DN, v.client.Origin, patience
	err := v.server.Service.Undo(v.ctx, request, func(report service.UndoReport) error {
		if report.Start != nil {
			page = undoPage{Total: report.Total, Clashes: report.Clashes[:min(len(report.Clashes), most)], Notes: report.Notes}
		}
		for _, step := range report.Steps[:min(len(report.Steps), most)] {
			page.Changes = append(page.Changes, planned(step))
		}
		return nil
	})
	return page, err
}

func planned(step service.UndoStep) change {
	verb := map[directory.Op]string{directory.OpAdd: "bring back", directory.OpModify: "change", directory.OpDelete: "delete", directory.OpRename: "rename"}[step.Op]
	c := change{Verb: cmp.Or(verb, "bring back the access rules"), DN: step.DN, NewDN: step.NewRDN}
	for _, a := range step.Attributes {
		if !catalog.Maintained(a.Name) {
			c.Differences = append(c.Differences, differenceOf(a.Name, nil, a.Values))
		}
	}
	for _, mod := range step.Mods {
		if mod.Op == directory.ModDelete {
			c.Differences = append(c.Differences, differenceOf(mod.Name, mod.Values, nil))
		} else {
			c.Differences = append(c.Differences, differenceOf(mod.Name, nil, mod.Values))
		}
	}
	for _, name := range step.Hidden {
		c.Differences = append(c.Differences, difference{Name: name, Hidden: true})
	}
	return c
}

func (v *visit) showUndo() error {
	token, err := service.ParseToken(v.query("token"))
	if err != nil {
		return err
	}
	page, err := v.reverse(service.UndoRequest{Tokens: []service.Token{token}, KeepGoing: true})
	if err != nil {
		return err
	}
	return render(v, "undo", "history", "Undo a change", page)
}

func (v *visit) undo() (string, error) {
	token, err := service.ParseToken(v.query("token"))
	if err != nil {
		return "", err
	}
	_, err = v.reverse(service.UndoRequest{Tokens: []service.Token{token}, Apply: true, KeepGoing: v.form("despite") != ""})
	return link("/history", "done", "undone"), err
}

// deletion is an entry that is gone.
type deletion struct {
	DN, Author string
	Time       time.Time
}

type deletedPage struct {
	listing[deletion]
	// Partial is set if the history is too long to look through.
	Off, Partial bool
}

func (v *visit) showDeleted() error {
	revisions, partial, err := v.server.Service.Deleted(v.ctx, v.query("q"), mostListed, v.client.Fresh)
	if err != nil && !errors.Is(err, service.ErrNoHistory) {
		return err
	}
	var deletions []deletion
	for _, r := range revisions {
		deletions = append(deletions, deletion{r.GetDn(), r.GetAuthor(), time.UnixMicro(r.GetUnixMicros())})
	}
	return render(v, "deleted", "bin", "Recently deleted", deletedPage{pageOf(v, deletions, len(deletions) == mostListed), err != nil, partial})
}

func (v *visit) undelete() (string, error) {
	dn := v.r.PostForm.Get("entry")
	result, err := v.reverse(service.UndoRequest{Undelete: dn, Apply: true})
	if err != nil {
		return "", err
	}
	e, err := v.book.Entry(v.ctx, dn, catalog.ObjectClass)
	if len(result.Clashes) > 0 {
		return v.pathOf(e) + "&done=partly-restored", err
	}
	return v.pathOf(e) + "&done=restored", err
}
