package console

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/store/catalog"
)

// groupRow is a group in a list.
type groupRow struct {
	people.Group
	Members int
}

func (v *visit) showGroups() error {
	groups, more, err := v.book.FindGroups(v.ctx, v.query("q"), mostListed)
	if err != nil {
		return err
	}
	rows, err := described(pageOf(v, groups, more), func(g people.Group) (groupRow, error) {
		members, err := v.book.Members(v.ctx, g)
		if errors.Is(err, directory.ErrNoSuchEntry) {
			err = nil // It has just been deleted.
		}
		return groupRow{g, len(members)}, err
	})
	if err != nil {
		return err
	}
	return render(v, "groups", "groups", "Groups", rows)
}

func (v *visit) addGroup() (string, error) {
	if !v.rights.Groups {
		// The guard's refusal would name the groups' branch, which the visitor has not typed and may not see.
		return "", directory.ErrInsufficientAccess.Errorf("you may not add groups")
	}
	dn, err := v.book.AddGroup(v.ctx, v.form("name"), v.form("description"), v.form("posix") != "", nil)
	return link("/group", "dn", dn, "done", "added"), err
}

type groupPage struct {
	people.Group
	Size    int
	Members listing[memberRow]
	Fields  []field
	May     struct{ Save, Admit, Delete bool }
}

// memberRow is a member. It has no URL if it names nobody whom the visitor can see.
type memberRow struct {
	Value, Name, Detail, URL string
	IsGroup                  bool
}

func (v *visit) showGroup() error {
	g, err := v.book.Group(v.ctx, v.dn())
	if err != nil {
		return err
	}
	e, err := v.book.Entry(v.ctx, g.DN, "cn", "description")
	if err != nil {
		return err
	}
	members, err := v.book.Members(v.ctx, g)
	if err != nil {
		return err
	}
	page := groupPage{Group: g, Size: len(members), Fields: v.fieldsOf(e, []field{{Name: "cn", Label: "Name", Required: true}, {Name: "description", Label: "Description"}})}
	page.May.Save, page.May.Admit, page.May.Delete = anyWritable(page.Fields), g.Listing != "" && v.may(g.Admitting()), v.may(directory.Delete(g.DN))
	if members, err = v.matching(members, v.query("q")); err != nil {
		return err
	}
	if page.Members, err = described(pageOf(v, members, false), v.memberRow); err != nil {
		return err
	}
	return render(v, "group", "groups", g.Name, page)
}

// matching keeps the members that have a text in their value, or are among the people whom it finds.
func (v *visit) matching(members []people.Member, text string) ([]people.Member, error) {
	if text == "" {
		return members, nil
	}
	found, _, err := v.book.FindPeople(v.ctx, text, mostListed)
	named, text := map[string]bool{}, strings.ToLower(text)
	for _, p := range found {
		named[p.DN], named[p.UID] = true, true
	}
	return slices.DeleteFunc(members, func(m people.Member) bool {
		first, _, _ := strings.Cut(m.Value[strings.IndexByte(m.Value, '=')+1:], ",")
		return !named[m.Value] && !strings.Contains(strings.ToLower(first), text)
	}), err
}

func (v *visit) memberRow(m people.Member) (memberRow, error) {
	row := memberRow{Value: m.Value, Name: m.Name(), Detail: "No such entry"}
	e, found, err := v.book.EntryOf(v.ctx, m)
	if found {
		kind, known := v.book.KindOf(e)
		row.Name, row.Detail, row.URL, row.IsGroup = cmp.Or(e.Value("cn"), row.Name), e.Value(catalog.UID), v.pathOf(e), known && kind == people.KindGroup
		if known && kind != people.KindPerson {
			row.Detail = kind.String()
		}
	}
	return row, err
}

func (v *visit) addMembers() (string, error) {
	g, err := v.book.Group(v.ctx, v.dn())
	if err != nil {
		return "", err
	}
	_, err = v.book.AddMembers(v.ctx, g, []string{v.form("member")})
	return v.again("joined"), err
}

func (v *visit) removeMember() (string, error) {
	g, err := v.book.Group(v.ctx, v.dn())
	if err != nil {
		return "", err
	}
	return link("/group", "dn", v.dn(), "q", v.query("q"), "page", v.query("page"), "done", "left"), v.book.RemoveMembers(v.ctx, g, []string{v.r.PostForm.Get("member")})
}
