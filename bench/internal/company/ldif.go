package company

import (
	"errors"
	"io"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
)

// Form is a way to write a company as LDIF.
type Form string

// The forms. None has the suffix entry or ou=people.
const (
	// PeopleOnly leaves out the groups.
	PeopleOnly Form = "people"
	// Changes fills the group of everybody in steps, as it would have grown.
	Changes Form = "changes"
	// Dump is what slapcat would write of a server with the memberof overlay.
	Dump Form = "dump"
)

const membersPerStep = 10_000

// Write writes the company as LDIF.
func (c *Company) Write(w io.Writer, form Form) (err error) {
	out := ldif.NewWriter(w)
	write := func(e directory.Entry) {
		if err == nil {
			err = out.WriteEntry(e)
		}
	}
	for _, p := range c.Hired {
		e := c.Entry(p)
		if form == Dump {
			e.Attributes = append(e.Attributes, directory.Attr("memberOf", c.GroupsOf(p)...))
		}
		write(e)
	}
	if form == PeopleOnly {
		return errors.Join(err, out.Flush())
	}
	write(directory.Entry{DN: Groups, Attributes: []directory.Attribute{directory.Attr("objectClass", "organizationalUnit"), directory.Attr("ou", "groups")}})
	for t := range Team(c.Teams()) {
		write(group(t.DN(), t.Name(), c.members[t]))
	}
	if c.HasEverybody() {
		first := c.Size()
		if form == Changes {
			first = min(first, membersPerStep)
		}
		write(group(Everybody, "everybody", c.Hired[:first]))
		for more := range slices.Chunk(c.Hired[first:], membersPerStep) {
			err = errors.Join(err, out.WriteChange(directory.Modify(Everybody, directory.AddValues("member", dns(more)...))))
		}
	}
	return errors.Join(err, out.Flush())
}

func group(dn, name string, members []Person) directory.Entry {
	return directory.Entry{DN: dn, Attributes: []directory.Attribute{
		directory.Attr("objectClass", "groupOfNames"), directory.Attr("cn", name), directory.Attr("member", dns(members)...),
	}}
}

func dns(people []Person) []string {
	all := make([]string, len(people))
	for i, p := range people {
		all[i] = p.DN()
	}
	return all
}
