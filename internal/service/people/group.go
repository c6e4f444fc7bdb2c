package people

import (
	"cmp"
	"context"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Group is an entry as a group, without its members.
type Group struct {
	DN, Name, Description string
	// Number is its gidNumber, if it is a Unix group.
	Number string
	// Listing is the attribute that lists its members, or "" if a URL selects them.
	Listing string
}

var groupAttributes = []string{"cn", "description", gidNumber, objectClass}

func (b *Book) groupOf(e directory.Entry) Group {
	g := Group{DN: e.DN, Name: shortName(e), Description: e.Value("description"), Number: e.Value(gidNumber), Listing: catalog.Member}
	switch {
	case b.hasClass(e, groupOfURLs):
		g.Listing = ""
	case b.hasClass(e, groupOfUniqueNames):
		g.Listing = catalog.UniqueMember
	case b.hasClass(e, posixGroup) && !b.hasClass(e, groupOfNames) && !b.hasClass(e, "groupOfMembers"):
		g.Listing = catalog.MemberUID
	}
	return g
}

func (g Group) checkStatic() error {
	if g.Listing == "" {
		return directory.ErrUnwilling.Errorf("%s is a dynamic group: its memberURL chooses the members", g.Name)
	}
	return nil
}

// Admitting returns a change that whoever may change the group's members is allowed.
func (g Group) Admitting() directory.Change {
	return directory.Modify(g.DN, directory.AddValues(cmp.Or(g.Listing, catalog.Member)))
}

func (b *Book) groupsOf(entries []directory.Entry) (groups []Group) {
	for _, e := range entries {
		groups = append(groups, b.groupOf(e))
	}
	return groups
}

// FindGroups is FindPeople for groups.
func (b *Book) FindGroups(ctx context.Context, text string, limit int) (_ []Group, more bool, _ error) {
	entries, more, err := b.search(ctx, KindGroup, text, limit, []string{"cn"}, groupAttributes)
	return b.groupsOf(entries), more, err
}

// Group returns the group that a DN or a name stands for.
func (b *Book) Group(ctx context.Context, name string) (Group, error) {
	dn, err := b.Resolve(ctx, name, KindGroup)
	if err != nil {
		return Group{}, err
	}
	e, err := b.Entry(ctx, dn, groupAttributes...)
	return b.groupOf(e), err
}

// checkName refuses a new name of a group or an application that could not be typed again.
func checkName(name string) error {
	switch {
	case strings.TrimSpace(name) == "":
		return invalid("the name is missing")
	case strings.TrimSpace(name) != name || strings.ContainsFunc(name, unicode.IsControl) || !utf8.ValidString(name):
		return invalid("the name %.200q has a space at its end, or a character that cannot be shown", name)
	}
	return nil
}

// posixByDN reports whether Unix groups list DNs, as they do under rfc2307bis, where posixGroup is no structural class.
func (b *Book) posixByDN() bool {
	return b.Schema.Class(posixGroup).Definition().ClassKind != schema.Structural
}

// newGroup returns the add of an empty group of a class.
func (b *Book) newGroup(name, description, class string, posix bool) (add draft) {
	classes := []string{class}
	if posix || class == posixGroup {
		if classes, add.numbered = []string{posixGroup}, []string{gidNumber}; b.posixByDN() {
			classes = append(classes, strings.Replace(class, posixGroup, groupOfNames, 1))
		}
	}
	add.Change = directory.Add(Child("cn", name, b.Groups), directory.Attr(objectClass, classes...), directory.Attr("cn", name))
	if description != "" {
		add.Attributes = append(add.Attributes, directory.Attr("description", description))
	}
	return add
}

// AddGroup adds a group of the directory's kind, or a Unix group, with some members, and returns its DN.
func (b *Book) AddGroup(ctx context.Context, name, description string, posix bool, members []string) (string, error) {
	if err := checkName(name); err != nil {
		return "", err
	}
	for e, err := range b.each(ctx, KindGroup, equals("cn", name), noAttribute) {
		return "", cmp.Or(err, directory.ErrEntryExists.Errorf("%s exists already, as %s", name, e.DN))
	}
	add := b.newGroup(name, description, b.GroupClass, posix)
	g := b.groupOf(directory.Entry{DN: add.DN, Attributes: add.Attributes})
	entries, err := b.resolveMembers(ctx, g, members)
	if err != nil {
		return "", err
	}
	if len(entries) > 0 {
		add.Attributes = append(add.Attributes, directory.Attr(g.Listing, listedAs(g.Listing, entries...)...))
	}
	if _, err := b.ensureBranch(ctx, b.Groups); err != nil {
		return "", err
	}
	return add.DN, b.write(ctx, []draft{add})
}
