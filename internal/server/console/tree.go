package console

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/store/catalog"
)

// treePage is an entry with its children, or with what a search finds below it.
type treePage struct {
	DN, Parent string
	// Trail has the entries above it, from the suffix down.
	Trail []string
	// URL is that of the page which suits the entry better, if there is one.
	URL                     string
	Attributes, Operational []shownAttribute
	Children                listing[child]
	HasChildren             bool
	May                     struct{ Edit, Add, Move, Delete bool }
}

// shownAttribute is an attribute cut short for showing.
type shownAttribute struct {
	Name   string
	Values []string
	// Links is set if the values are DNs. More counts those that are left out.
	Links bool
	More  int
}

type child struct {
	DN, RDN, Class string
	Branch         bool
}

// clip returns the first of some values, each as a text of bounded length.
func clip(values []string, most int) (shown []string, more int) {
	const longest = 600
	for _, value := range values[:min(len(values), most)] {
		if !isText(value) {
			value = fmt.Sprintf("(%s that are not text)", counted(len(value), "byte", "bytes"))
		} else if len(value) > longest {
			value = strings.ToValidUTF8(value[:longest], "") + "…"
		}
		shown = append(shown, value)
	}
	return shown, len(values) - len(shown)
}

// trail returns the DNs above an entry, from the suffix down.
func (v *visit) trail(dn string) (trail []string) {
	parsed, _ := directory.ParseDN(dn) // It comes from the store.
	suffix, _ := directory.ParseDN(v.book.Suffix())
	for i := len(parsed) - len(suffix); i > 0; i-- {
		trail = append(trail, parsed[i:].String())
	}
	return trail
}

func (v *visit) showTree() error {
	e, err := v.book.Entry(v.ctx, cmp.Or(v.dn(), v.book.Suffix()), "*", "+")
	if errors.Is(err, directory.ErrNoSuchEntry) && v.dn() == "" && v.rights.All {
		return directory.ErrNoSuchEntry.Errorf("the directory is empty; `repnode init` adds its first entries")
	} else if err != nil {
		return err
	}
	page := treePage{DN: e.DN, Trail: v.trail(e.DN), HasChildren: e.Value(catalog.HasSubordinates) != "FALSE"}
	if len(page.Trail) > 0 {
		page.Parent = page.Trail[len(page.Trail)-1]
	}
	if url := v.pathOf(e); !strings.HasPrefix(url, "/tree") {
		page.URL = url
	}
	for _, a := range e.Attributes {
		d, err := v.book.Schema.Describe(a.Name)
		shown := shownAttribute{Name: a.Name, Values: []string{"(hidden)"}}
		if err == nil && !d.Type.Secret() {
			shown.Values, shown.More = clip(a.Values, 25)
			shown.Links = names.HeldBy(d.Type) && a.Name != catalog.SubschemaSubentry
		}
		if err == nil && d.Type.Operational() {
			page.Operational = append(page.Operational, shown)
		} else {
			page.Attributes, page.May.Edit = append(page.Attributes, shown), page.May.Edit || err == nil && !d.Type.Secret() && v.mayWrite(e.DN, a.Name)
		}
	}
	page.May.Delete = !page.HasChildren && v.may(directory.Delete(e.DN))
	page.May.Move = page.Parent != "" && v.may(directory.Move(e.DN, page.Parent))
	page.May.Add = v.may(directory.Add(people.Child("cn", "new", e.DN), directory.Attr(catalog.ObjectClass, "person", "groupOfNames")))
	if page.Children, err = v.children(e.DN); err != nil {
		if !errors.Is(err, directory.ErrInvalidFilter) {
			return err
		}
		v.refusal, page.Children.Query = err, v.query("q")
	}
	return render(v, "tree", "tree", people.Label(e.DN), page)
}

// children returns those of an entry or, given a text or a filter, what that finds at any depth.
func (v *visit) children(dn string) (listing[child], error) {
	q := directory.Query{Base: dn, Scope: directory.ScopeOne, Attributes: []string{catalog.ObjectClass, catalog.HasSubordinates}}
	if text := v.query("q"); strings.HasPrefix(text, "(") {
		q.Scope, q.Filter = directory.ScopeSub, text
	} else if text != "" {
		q.Scope, q.Filter = directory.ScopeSub, strings.ReplaceAll("(|(cn=*T*)(uid=*T*)(ou=*T*))", "T", filter.Escape(text))
	}
	var found []child
	more := false
	for e, err := range v.client.Search(v.ctx, q) {
		if err != nil {
			return listing[child]{}, err
		} else if more = len(found) == mostListed; more {
			break
		}
		c := child{DN: e.DN, Branch: e.Value(catalog.HasSubordinates) == "TRUE"}
		if c.RDN = strings.TrimSuffix(e.DN, ","+dn); v.book.Schema.StructuralClass(e.Values(catalog.ObjectClass)) != nil {
			c.Class = v.book.Schema.StructuralClass(e.Values(catalog.ObjectClass)).Name()
		}
		found = append(found, c)
	}
	slices.SortFunc(found, func(a, b child) int { return cmp.Compare(strings.ToLower(a.RDN), strings.ToLower(b.RDN)) })
	return pageOf(v, found, more), nil
}

func (v *visit) move() (string, error) {
	dn, err := v.book.Move(v.ctx, v.dn(), v.form("parent"))
	return link("/tree", "dn", dn, "done", "moved"), err
}
