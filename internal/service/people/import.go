package people

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people/sheet"
	"github.com/repnode/repnode/internal/store/catalog"
)

// ImportOptions say how to read a sheet.
type ImportOptions struct {
	// Encoding is needed only for an old one other than windows-1252.
	Encoding string
	// Columns maps headings to fields, or to "" to leave them out.
	Columns map[string]string
	// Posix and Groups hold for every row, as in Details.
	Posix  bool
	Groups []string
}

// Import is the plan for a sheet. Nothing is written until it is run.
type Import struct {
	*sheet.Sheet
	Columns []Column
	// ByMail is set if there is no column of user names: the start of each mail address then serves as one.
	ByMail bool
	People []Imported

	book                     *Book
	lacksKeySchema, hasTotal bool
}

// Imported is what is to become of one row.
type Imported struct {
	Line      int
	UID, Name string
	Action    Action
	// Changed lists the attributes that an update changes, and Joins the groups that the person is not in yet.
	Changed []string
	Joins   []Group
	// Fault is set if the action is Refuse.
	Fault error

	details Details
	// entry is as it was found, if it was, and then as far as groups need it.
	entry directory.Entry
	draft draft
}

// Action is what an import does with a row.
type Action string

// The actions.
const (
	Add    Action = "add"
	Update Action = "update"
	Leave  Action = "unchanged"
	Refuse Action = "bad"
)

// Count returns how many rows have an action.
func (im *Import) Count(action Action) (n int) {
	for i := range im.People {
		if im.People[i].Action == action {
			n++
		}
	}
	return n
}

// Has reports whether a column is read as a field.
func (im *Import) Has(field string) bool {
	return slices.ContainsFunc(im.Columns, func(c Column) bool { return c.Field == field })
}

// Describe says how the file was read.
func (im *Import) Describe() string {
	separators := map[rune]string{',': "commas", ';': "semicolons", '\t': "tabs", '|': "bars"}[im.Separator]
	rows := english.Plural(len(im.Rows), "row", "rows")
	if im.hasTotal {
		rows += " above a total"
	}
	return fmt.Sprintf("%s, separated by %s, with the headings on line %d and %s", im.Encoding, separators, im.Header.Line, rows)
}

// Summary lists what an update changes, and the groups that the person joins.
func (p Imported) Summary() string {
	parts := service.Without(p.Changed, []string{objectClass})
	for _, g := range p.Joins {
		parts = append(parts, "joins "+g.Name)
	}
	return strings.Join(parts, ", ")
}

// Digest differs whenever two plans would write other things, or find other versions of their entries.
func (im *Import) Digest() string {
	sum := sha256.New()
	for _, p := range im.People {
		_, _ = fmt.Fprintf(sum, "%q %v %q %v\n", p.Action, p.draft, p.UID, p.Joins) // A hash takes all.
	}
	return hex.EncodeToString(sum.Sum(nil))
}

func (p *Imported) refuse(err error) {
	if err != nil && p.Fault == nil {
		p.Action, p.Fault = Refuse, err
	}
}

// sound yields the rows that have no fault so far.
func (im *Import) sound(yield func(*Imported) bool) {
	for i := range im.People {
		if p := &im.People[i]; p.Fault == nil && !yield(p) {
			return
		}
	}
}

// PlanImport reads a sheet, and checks every row against the others, the directory and the client's rights.
func (b *Book) PlanImport(ctx context.Context, file io.Reader, options ImportOptions) (*Import, error) {
	chosen, err := b.choices(options.Columns)
	if err != nil {
		return nil, err
	}
	im := &Import{book: b}
	if im.Sheet, err = sheet.Read(file, options.Encoding, func(heading string) bool { return b.fieldOf(heading, chosen) != "" }); err != nil {
		return nil, err
	}
	im.Columns = b.columns(im.Header, chosen)
	for heading := range options.Columns {
		if !slices.ContainsFunc(im.Columns, func(c Column) bool { return bare(c.Heading) == bare(heading) }) {
			return nil, noSuch("column", heading, slices.Values(im.Header.Cells))
		}
	}
	if im.ByMail = !im.Has(catalog.UID); im.ByMail && !im.Has("mail") {
		return nil, &sheet.Error{Line: im.Header.Line, Text: fmt.Sprintf("among the headings %.200q there is none for the user name or the mail address", im.Header.Cells)}
	}
	if last := len(im.Rows) - 1; last > 0 && isTotal(im.Rows[last]) {
		im.Rows, im.hasTotal = im.Rows[:last], true
	}
	for _, row := range im.Rows {
		p := Imported{Line: row.Line}
		p.UID, p.details, err = readRow(im.Columns, row)
		p.details.Posix = options.Posix || p.value(uidNumber) != ""
		p.refuse(err)
		im.People = append(im.People, p)
	}
	for _, stage := range []func(context.Context) error{im.match, im.draft, im.checkUnique, im.groups(options.Groups), im.checkRights} {
		if err := stage(ctx); err != nil {
			return nil, err
		}
	}
	return im, nil
}

func (p *Imported) value(attribute string) string {
	return directory.Entry{Attributes: p.details.Attributes}.Value(attribute)
}
