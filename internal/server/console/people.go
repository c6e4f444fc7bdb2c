package console

import (
	"cmp"
	"errors"
	"net/url"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/store/catalog"
)

var (
	nameFields = []field{
		{Name: "cn", Label: "Full name", Required: true}, {Name: catalog.UID, Label: "User name", Required: true},
		{Name: "givenName", Label: "First name"}, {Name: "sn", Label: "Last name", Required: true}, {Name: "displayName", Label: "Preferred name"},
	}
	workFields = []field{
		{Name: "mail", Label: "Email", Type: "email"}, {Name: "title", Label: "Job title"}, {Name: "departmentNumber", Label: "Department"},
		{Name: "telephoneNumber", Label: "Phone", Type: "tel"}, {Name: "mobile", Label: "Mobile", Type: "tel"},
	}
	unixFields = []field{
		{Name: "uidNumber", Label: "User number", Required: true}, {Name: "gidNumber", Label: "Group number", Required: true},
		{Name: "homeDirectory", Label: "Home folder", Required: true}, {Name: "loginShell", Label: "Shell"},
	}
)

func (v *visit) showPeople() error {
	found, more, err := v.book.FindPeople(v.ctx, v.query("q"), mostListed)
	if err != nil {
		return err
	}
	return render(v, "people", "people", "People", pageOf(v, found, more))
}

func (v *visit) showNewPerson() error {
	if v.outcome.invitation != nil {
		return v.showPerson()
	}
	fields := []field{nameFields[0], nameFields[1], workFields[0], workFields[1]}
	fields[1].Hint = "What they log in with"
	for i := range fields {
		fields[i].Writable = true
		fields[i] = v.fill(fields[i], directory.Entry{})
	}
	return render(v, "person_new", "people", "Add a person", fields)
}

func (v *visit) addPerson() (string, error) {
	attributes, err := v.typed()
	if err != nil {
		return "", err
	}
	d := people.Details{Attributes: attributes, Posix: v.form("posix") != ""}
	if group := v.form("group"); group != "" {
		d.Groups = []string{group}
	}
	dn, err := v.book.AddPerson(v.ctx, directory.Entry{Attributes: attributes}.Value(catalog.UID), d)
	if err != nil {
		return "", err
	}
	if v.form("invite") != "" {
		// If that fails, the person is there all the same, and their page says why it does.
		if v.outcome.invitation, _ = v.inviteTo(dn); v.outcome.invitation != nil {
			v.r.URL.RawQuery = url.Values{"dn": {dn}}.Encode()
			return "", nil
		}
	}
	return link("/person", "dn", dn, "done", "added"), nil
}

func (v *visit) showMe() error {
	if v.me.Admin {
		return v.redirect(passwordPath)
	}
	return v.redirect(link("/person", "dn", v.me.DN, "done", v.query("done")))
}

// personPage is a person, with what the visitor may do about them.
type personPage struct {
	people.Person
	Own        bool
	Fields     []field
	Groups     []membership
	Keys       []people.Key
	Invitation *invitation
	// NoPassword is set only for a visitor who could read one.
	NoPassword bool
	May        struct{ Save, Keys, Invite, Lock, Delete, Posix, Join bool }
}

// membership is a group of a person.
type membership struct {
	people.Group
	MayLeave bool
}

func (v *visit) showPerson() error {
	p, err := v.book.Person(v.ctx, v.dn())
	if errors.Is(err, directory.ErrNoSuchEntry) && v.dn() == v.me.DN && !v.posted() {
		return v.redirect(passwordPath) // The rules may hide people's own entries, and still let them change their password.
	} else if err != nil {
		return err
	}
	groups, err := v.book.GroupsOf(v.ctx, p.Entry)
	if err != nil {
		return err
	}
	page := personPage{Person: p, Own: p.DN == v.me.DN, Invitation: v.outcome.invitation, NoPassword: v.rights.All && p.Value(password.Attribute) == ""}
	allowed, wanted := people.Allowed(v.book.Schema, p.Values(catalog.ObjectClass)), []field(nil)
	for _, f := range slices.Concat(nameFields, workFields, unixFields) {
		if required, has := allowed[v.book.Schema.Attribute(f.Name)]; has || p.Value(f.Name) != "" {
			f.Required = required
			wanted = append(wanted, f)
		}
	}
	page.Fields = v.fieldsOf(p.Entry, wanted)
	for _, g := range groups {
		page.Groups = append(page.Groups, membership{g, v.may(g.Admitting())})
	}
	for _, key := range p.Values(people.SSHKey) {
		page.Keys = append(page.Keys, people.ReadKey(key))
	}
	_, holdsKeys := allowed[v.book.Schema.Attribute(people.SSHKey)]
	may, classes := &page.May, v.mayWrite(p.DN, catalog.ObjectClass)
	may.Save, may.Keys, may.Join = anyWritable(page.Fields), v.mayWrite(p.DN, people.SSHKey) && (holdsKeys || classes), v.rights.Groups
	may.Invite, may.Lock = !page.Own && v.mayWrite(p.DN, password.Attribute), v.may(people.Disabling(p.DN))
	may.Delete, may.Posix = !page.Own && v.may(directory.Delete(p.DN)), classes && p.Value("uidNumber") == ""
	return render(v, "person", map[bool]string{true: "me", false: "people"}[page.Own], cmp.Or(p.Name, p.UID), page)
}

func (v *visit) update(d people.Details, notice string) (string, error) {
	_, err := v.book.Update(v.ctx, v.dn(), d)
	return v.again(notice), err
}

func (v *visit) addKey() (string, error) {
	keys, err := people.ParseKeys(v.form("key"))
	if err != nil {
		return "", err
	}
	return v.update(people.Details{AddKeys: keys}, "key-added")
}

func (v *visit) removeKey() (string, error) {
	return v.update(people.Details{RemoveKeys: []string{v.form("key")}}, "key-removed")
}

func (v *visit) makePosix() (string, error) { return v.update(people.Details{Posix: true}, "saved") }
func (v *visit) join() (string, error) {
	return v.update(people.Details{Groups: []string{v.form("group")}}, "joined")
}

func (v *visit) leave() (string, error) {
	g, err := v.book.Group(v.ctx, v.form("group"))
	if err != nil {
		return "", err
	}
	return v.again("left"), v.book.RemoveMembers(v.ctx, g, []string{v.dn()})
}
