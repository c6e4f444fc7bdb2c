package console

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"io"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/people"
)

const (
	importPath = "/people/import"
	maxSheet   = 8 << 20
)

// preview is the plan for a sheet. It carries the sheet along, since the next request may reach another node.
type preview struct {
	*people.Import
	Name, Content, Group, Encoding string
	Posix                          bool
	Adds, Updates, Unchanged, Bad  int
	// Rows has the first of the bad ones if there are any, and otherwise of those that change something.
	Rows    []people.Imported
	Omitted int
}

func (v *visit) showImport() error {
	return render(v, "import", "people", "Import people", v.outcome.preview)
}

func (v *visit) plan(name string, content []byte) (err error) {
	const mostRows = 200
	if len(content) > maxSheet {
		return directory.ErrLimitExceeded.Errorf("the console takes sheets of up to %d MiB; `repnode user import` takes larger ones", maxSheet>>20)
	}
	p := &preview{Name: name, Content: base64.StdEncoding.EncodeToString(content), Group: v.form("group"), Encoding: v.form("encoding"), Posix: v.form("posix") != ""}
	options := people.ImportOptions{Posix: p.Posix, Encoding: p.Encoding}
	if p.Group != "" {
		options.Groups = []string{p.Group}
	}
	if p.Import, err = v.book.PlanImport(v.ctx, bytes.NewReader(content), options); err != nil {
		return err
	}
	p.Adds, p.Updates, p.Unchanged, p.Bad = p.Count(people.Add), p.Count(people.Update), p.Count(people.Leave), p.Count(people.Refuse)
	for _, row := range p.People {
		if len(p.Rows) < mostRows && row.Action != people.Leave && (p.Bad == 0 || row.Fault != nil) {
			p.Rows = append(p.Rows, row)
		}
	}
	p.Omitted, v.outcome.preview = cmp.Or(p.Bad, p.Adds+p.Updates)-len(p.Rows), p
	return nil
}

func (v *visit) previewImport() (string, error) {
	file, header, err := v.r.FormFile("sheet")
	if err != nil {
		return "", directory.ErrProtocol.Errorf("choose a CSV file")
	}
	content, err := io.ReadAll(file)
	if err = errors.Join(err, file.Close()); err != nil {
		return "", err
	}
	return "", v.plan(header.Filename, content)
}

func (v *visit) runImport() (string, error) {
	content, err := base64.StdEncoding.DecodeString(v.form("content"))
	if err != nil {
		return "", directory.ErrProtocol.Errorf("the form cannot be read")
	}
	if err := v.plan(v.form("name"), content); err != nil {
		return "", err
	}
	if v.outcome.preview.Digest() != v.form("digest") {
		return "", directory.ErrBusy.Errorf("the directory has changed since the preview, so nothing was imported. This is what would happen now")
	}
	return link("/people", "done", "imported"), v.outcome.preview.Run(v.ctx, func(_, _ int) {})
}

func (v *visit) sendExport() error {
	v.takeLong()
	var sheet bytes.Buffer
	if err := v.book.Export(v.ctx, &sheet); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	v.w.Header().Set("Content-Disposition", `attachment; filename="people.csv"`)
	_, _ = sheet.WriteTo(v.w) // The browser has gone.
	return nil
}
