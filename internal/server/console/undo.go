package console

import (
	"cmp"
	"errors"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/undo"
	pb "github.com/repnode/repnode/proto"
)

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
	request.Permit = func(actions []undo.Action) error { return v.client.PermitUndo(v.ctx, actions) }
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
	token, err := host.ParseToken(v.query("token"))
	if err != nil {
		return err
	}
	page, err := v.reverse(service.UndoRequest{Tokens: []host.Token{token}, KeepGoing: true})
	if err != nil {
		return err
	}
	return render(v, "undo", "history", "Undo a change", page)
}

func (v *visit) undo() (string, error) {
	token, err := host.ParseToken(v.query("token"))
	if err != nil {
		return "", err
	}
	_, err = v.reverse(service.UndoRequest{Tokens: []host.Token{token}, Apply: true, KeepGoing: v.form("despite") != ""})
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
