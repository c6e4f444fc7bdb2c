package people

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/people/sheet"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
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

	book           *Book
	lacksKeySchema bool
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
	return fmt.Sprintf("%s, separated by %s, with the headings on line %d and %s", im.Encoding, separators, im.Header.Line, english.Plural(len(im.Rows), "row", "rows"))
}

// Summary lists what an update changes, and the groups that the person joins.
func (p Imported) Summary() string {
	parts := without(p.Changed, []string{objectClass})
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

// key returns a value in the form in which its attribute compares it.
func (b *Book) key(attribute, value string) string {
	if normal, err := b.Schema.Attribute(attribute).Normalize(nil, value); err == nil {
		return string(normal)
	}
	return value
}

// holders returns, by key, the entries that have some values of an attribute.
func (b *Book) holders(values []string, attribute string, search func(matching string) iter.Seq2[directory.Entry, error]) (map[string][]directory.Entry, error) {
	const atOnce = 64
	holders := map[string][]directory.Entry{}
	for some := range slices.Chunk(values, atOnce) {
		var filters []string
		for _, value := range some {
			filters = append(filters, equals(attribute, value))
		}
		for e, err := range search(anyOf(filters...)) {
			if errors.Is(err, directory.ErrNoSuchEntry) {
				break
			} else if err != nil {
				return nil, err
			}
			for _, value := range e.Values(attribute) {
				if key := b.key(attribute, value); !slices.ContainsFunc(holders[key], func(other directory.Entry) bool { return other.DN == e.DN }) {
					holders[key] = append(holders[key], e)
				}
			}
		}
	}
	return holders, nil
}

// match finds the people who exist: by their uid, by the cn that stands in for it if they have none, or in a row without one by their mail address.
func (im *Import) match(ctx context.Context) error {
	b := im.book
	wanted := append([]string{objectClass, catalog.UID, "cn", "sn", "givenName", "displayName", catalog.EntryCSN, uidNumber, gidNumber, "homeDirectory", "loginShell"}, stateAttributes...)
	for _, c := range im.Columns {
		if c.Field != "" && c.Field != fieldPassword {
			wanted = append(wanted, c.Field)
		}
	}
	for _, attribute := range []string{catalog.UID, "cn", "mail"} {
		named, values, among := map[*Imported]string{}, []string(nil), ""
		for p := range im.sound {
			value := p.UID
			if attribute == "mail" {
				value = p.value("mail")
			}
			if value != "" && p.entry.DN == "" && (attribute != "mail" || p.UID == "") {
				named[p], values = value, append(values, value)
			}
		}
		if attribute == "cn" {
			among = "(!(uid=*))"
		}
		holders, err := b.holders(values, attribute, func(matching string) iter.Seq2[directory.Entry, error] {
			return b.each(ctx, KindPerson, allOf(matching, among), wanted...)
		})
		if err != nil {
			return err
		}
		for p, value := range named {
			switch found := holders[b.key(attribute, value)]; {
			case len(found) > 1:
				p.refuse(invalid("%s is ambiguous: it is both %s and %s", value, found[0].DN, found[1].DN))
			case len(found) == 1:
				p.entry, p.UID = found[0], shortName(found[0])
			case attribute == "mail":
				p.UID, _, _ = strings.Cut(strings.ToLower(value), "@")
			}
		}
	}
	return nil
}

// draft words the change of each row.
func (im *Import) draft(context.Context) (err error) {
	b := im.book
	if im.lacksKeySchema = im.Has(SSHKey) && b.Schema.Attribute(SSHKey) == nil; im.lacksKeySchema {
		// Run adds the definitions, and the rows are checked against them now.
		definitions := catalog.Definitions(b.Schema.UserDefinitions())
		definitions = cmp.Or(definitions, new(pb.SchemaDefinitions))
		proto.Merge(definitions, keySchema().GetAddSchema())
		if b.Schema, err = catalog.Schema(definitions); err != nil {
			return err
		}
	}
	for p := range im.sound {
		if p.entry.DN == "" {
			p.Action = Add
			p.draft, err = b.newPerson(p.UID, p.details)
			p.entry, err = directory.Entry{DN: p.draft.DN, Attributes: p.draft.Attributes}, cmp.Or(err, password.Check(p.details.Password))
		} else {
			err = b.draftUpdate(p)
		}
		if p.Name = cmp.Or(p.value("cn"), p.entry.Value("cn")); err == nil {
			err = b.checkFit(p.entry, p.draft)
		}
		p.refuse(err)
	}
	return nil
}

// draftUpdate leaves the password alone, or a sheet that is imported again would undo what people have chosen since. It renames nobody.
func (b *Book) draftUpdate(p *Imported) (err error) {
	d := p.details
	d.Attributes = slices.Clone(d.Attributes)
	for i, a := range d.Attributes {
		d.Attributes[i].Values = updatedValues(a, p.entry.Values(a.Name))
	}
	d.Attributes = withNames(p.entry, d.Attributes)
	if p.draft, _, err = b.revision(p.entry, d); err != nil {
		return err
	}
	if version := p.entry.Value(catalog.EntryCSN); version != "" {
		p.draft.Condition = equals(catalog.EntryCSN, version)
	}
	p.Action, p.Changed = Leave, slices.Clone(p.draft.numbered)
	for _, mod := range p.draft.Mods {
		p.Action, p.Changed = Update, append(p.Changed, mod.Name)
	}
	return nil
}

// updatedValues returns an attribute's values after a cell. A sheet rarely lists aliases, so a cell replaces only as many as it brings, and no SSH key.
func updatedValues(cell directory.Attribute, now []string) []string {
	fresh, others := without(cell.Values, now), without(now, cell.Values)
	switch {
	case len(fresh) == 0:
		return now
	case cell.Name == SSHKey:
		return withKeys(now, fresh)
	}
	return append(slices.Clone(cell.Values), others[min(len(fresh), len(others)):]...)
}

// checkFit refuses an attribute that the classes of an entry do not allow.
func (b *Book) checkFit(e directory.Entry, d draft) error {
	classes, attributes := slices.Clone(e.Values(objectClass)), slices.Clone(d.Attributes)
	for _, mod := range d.Mods {
		if attributes = append(attributes, mod.Attribute); mod.Name == objectClass {
			classes = append(classes, mod.Values...)
		}
	}
	key := strings.Join(classes, " ")
	if b.allowed[key] == nil {
		b.allowed[key] = Allowed(b.Schema, classes)
	}
	for _, a := range attributes {
		t := b.Schema.Attribute(a.Name)
		if _, allowed := b.allowed[key][t]; !allowed && t != nil && len(a.Values) > 0 && !t.Operational() && len(classes) > 0 && !b.hasClass(e, "extensibleObject") {
			return directory.ErrObjectClass.Errorf("an entry of the classes %s cannot have %s", strings.Join(classes, ", "), a.Name)
		}
	}
	return nil
}

// rowsAtOnce is how many rows make one transaction.
const rowsAtOnce = 2000

// Run writes the plan, which must have no faults. progress hears how many rows are done.
func (im *Import) Run(ctx context.Context, progress func(done, total int)) error {
	b := im.book
	if n := im.Count(Refuse); n > 0 {
		return invalid("%d of %d rows are bad, so nothing was written", n, len(im.People))
	}
	if im.lacksKeySchema {
		if err := b.configure(ctx, keySchema()); err != nil {
			return err
		}
	}
	if im.Count(Add) > 0 {
		if _, err := b.ensureBranch(ctx, b.People); err != nil {
			return err
		}
	}
	done, drafts := 0, make([]draft, len(im.People))
	for i, p := range im.People {
		drafts[i] = p.draft
	}
	given := givenNumbers(drafts)
	for rows := range slices.Chunk(im.People, rowsAtOnce) {
		err := im.write(ctx, rows, given, func(i int) { progress(done+i, len(im.People)) })
		if errors.Is(err, directory.ErrConditionFailed) {
			err = directory.ErrBusy.Errorf("somebody has changed one of these people meanwhile (%v)", err)
		}
		if err != nil {
			return fmt.Errorf("%w; the %d rows before line %d are done, and importing again does the rest", err, done, rows[0].Line)
		}
		done += len(rows)
	}
	return nil
}

func (im *Import) write(ctx context.Context, rows []Imported, given []uint32, progress func(row int)) error {
	var drafts []draft
	var groups []Group
	joiners := map[Group][]directory.Entry{}
	for i, p := range rows {
		if p.Action == Add || len(p.draft.Mods) > 0 {
			if err := hashPassword(ctx, &p.draft.Change); err != nil {
				return err
			}
			drafts = append(drafts, p.draft)
		}
		for _, g := range p.Joins {
			if joiners[g] = append(joiners[g], p.entry); len(joiners[g]) == 1 {
				groups = append(groups, g)
			}
		}
		progress(i)
	}
	for _, g := range groups {
		c, err := im.book.admission(ctx, g, joiners[g]...)
		if err != nil {
			return err
		}
		drafts = append(drafts, draft{Change: c})
	}
	if len(drafts) == 0 {
		return nil
	}
	return im.book.write(ctx, drafts, given...)
}
