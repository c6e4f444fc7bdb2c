package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/store/catalog"
)

// editorPage is a form for any entry, with the fields that its classes allow.
type editorPage struct {
	DN    string
	Trail []string
	// Fields has those that the entry has or must have, and Optional the others.
	Fields, Optional []field
	// Chosen has the classes that the URL adds, and Classes those that it could.
	Chosen, Classes []string
	// Naming lists, for a new entry, the attributes that it could be named by.
	Naming []string
	New    bool
}

// hints say what the values of a type look like, by its rule for equality.
var hints = map[string]string{
	"integerMatch": "a whole number", "booleanMatch": "TRUE or FALSE", "distinguishedNameMatch": "a DN", "uniqueMemberMatch": "a DN",
	"generalizedTimeMatch": "a time such as 20260301143000Z", "caseIgnoreIA5Match": "ASCII", "caseExactIA5Match": "ASCII",
	"telephoneNumberMatch": "a phone number", "caseIgnoreListMatch": "lines joined by $",
}

func fieldOf(name string, t *schema.AttributeType, required bool) field {
	f := field{Name: name, Label: name, Required: required, Multiple: !t.SingleValue(), Hint: t.Definition().Desc}
	if t.Equality() != nil && hints[t.Equality().Name()] != "" {
		f.Hint = strings.TrimPrefix(f.Hint+"; "+hints[t.Equality().Name()], "; ")
	}
	return f
}

// schemaFields returns the fields for an entry of some classes: first those that it has, then those that it must have, then the rest by name.
func (v *visit) schemaFields(e directory.Entry, classes []string) (fields []field) {
	allowed := people.Allowed(v.book.Schema, classes)
	for _, a := range e.Attributes {
		if d, err := v.book.Schema.Describe(a.Name); err == nil && !d.Type.Secret() {
			fields = append(fields, fieldOf(a.Name, d.Type, allowed[d.Type] && d.Options == ""))
		}
	}
	var absent []field
	for t, required := range allowed {
		f := fieldOf(t.Name(), t, required)
		if t.Secret() {
			f.Type, f.Multiple = "password", false
		}
		if e.Values(t.Name()) == nil && !t.ReadOnly() && (!t.Secret() || e.DN == "" && t.Name() == password.Attribute) {
			absent = append(absent, f)
		}
	}
	optional := map[bool]int{false: 1}
	slices.SortFunc(absent, func(a, b field) int {
		return cmp.Or(optional[a.Required]-optional[b.Required], cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)))
	})
	return append(fields, absent...)
}

// chosenClasses returns the classes that the URL names and that an entry lacks.
func (v *visit) chosenClasses(have []string) (chosen []string) {
	for _, name := range v.r.URL.Query()["class"] {
		if class := v.book.Schema.Class(name); class != nil && !slices.Contains(have, class.Name()) && !slices.Contains(chosen, class.Name()) {
			chosen = append(chosen, class.Name())
		}
	}
	return chosen
}

func (v *visit) classesOf(kind schema.ClassKind, except []string) (classes []string) {
	for _, class := range v.book.Schema.Classes() {
		if class.Definition().ClassKind == kind && !slices.Contains(except, class.Name()) {
			classes = append(classes, class.Name())
		}
	}
	slices.SortFunc(classes, func(a, b string) int { return cmp.Compare(strings.ToLower(a), strings.ToLower(b)) })
	return classes
}

func (p *editorPage) arrange(fields []field) {
	for _, f := range fields {
		switch {
		case f.Name == catalog.ObjectClass:
			f.Values = append(slices.DeleteFunc(slices.Clone(f.Values), func(class string) bool { return class == "" || slices.Contains(p.Chosen, class) }), p.Chosen...)
			p.Fields = slices.Insert(p.Fields, 0, f)
		case f.Required || !f.Empty():
			p.Fields = append(p.Fields, f)
		default:
			p.Optional = append(p.Optional, f)
		}
	}
}

func (v *visit) showEditor() error {
	e, err := v.book.Entry(v.ctx, v.dn())
	if err != nil {
		return err
	}
	have := e.Values(catalog.ObjectClass)
	page := editorPage{DN: e.DN, Trail: v.trail(e.DN), Chosen: v.chosenClasses(have)}
	classes := slices.Concat(have, page.Chosen)
	fields := v.fieldsOf(e, v.schemaFields(e, classes))
	if !anyWritable(fields) {
		return directory.ErrInsufficientAccess.Errorf("you may not change this entry")
	}
	if page.arrange(fields); v.mayWrite(e.DN, catalog.ObjectClass) {
		page.Classes = v.classesOf(schema.Auxiliary, classes)
	}
	return render(v, "editor", "tree", "Edit "+people.Label(e.DN), page)
}

func (v *visit) showNewEntry() error {
	parent, err := v.book.Entry(v.ctx, v.dn(), "1.1")
	if err != nil {
		return err
	}
	page := editorPage{DN: parent.DN, Trail: append(v.trail(parent.DN), parent.DN), Chosen: v.chosenClasses(nil), New: true}
	if page.Classes = v.classesOf(schema.Structural, nil); len(page.Chosen) > 0 {
		page.Classes = v.classesOf(schema.Auxiliary, page.Chosen)
		fields := v.schemaFields(directory.Entry{}, append([]string{"top"}, page.Chosen...))
		for i, f := range fields {
			f.Writable = true
			if fields[i] = v.fill(f, directory.Entry{}); f.Type == "password" {
				fields[i].Values = []string{""}
			} else if f.Name != catalog.ObjectClass && (f.Required || slices.Contains(catalog.ShortNames, f.Name)) {
				page.Naming = append(page.Naming, f.Name)
			}
		}
		page.arrange(fields)
	}
	return render(v, "editor", "tree", "Add an entry", page)
}

func (v *visit) addEntry() (string, error) {
	attributes, err := v.typed()
	if err != nil {
		return "", err
	}
	dn, err := v.book.AddEntry(v.ctx, v.dn(), v.form("naming"), attributes)
	return link("/tree", "dn", dn, "done", "added"), err
}
