package people

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

var listings = []string{catalog.Member, catalog.UniqueMember, catalog.MemberUID}

// listedAs returns the values by which an attribute lists some entries.
func listedAs(listing string, entries ...directory.Entry) (values []string) {
	for _, e := range entries {
		if listing != catalog.MemberUID {
			values = append(values, e.DN)
		} else if e.Value(catalog.UID) != "" {
			values = append(values, shortName(e))
		}
	}
	return values
}

// Member is one value of a group's list.
type Member struct {
	// Value is a DN, or in a Unix group a uid.
	Value string
	ByUID bool
}

// Name returns the short name of a member, as far as the value tells it.
func (m Member) Name() string {
	if m.ByUID {
		return m.Value
	}
	return Label(m.Value)
}

// Members returns those of a group, in the order of their values.
func (b *Book) Members(ctx context.Context, g Group) ([]Member, error) {
	listing := cmp.Or(g.Listing, catalog.Member)
	e, err := b.Entry(ctx, g.DN, listing)
	values := e.Values(listing)
	if !slices.IsSorted(values) {
		values = slices.Sorted(slices.Values(values))
	}
	members := make([]Member, len(values))
	for i, value := range values {
		members[i] = Member{value, listing == catalog.MemberUID}
	}
	return members, err
}

// EntryOf returns the uid, cn and classes of a member, if it is an entry that the client can see.
func (b *Book) EntryOf(ctx context.Context, m Member) (_ directory.Entry, found bool, _ error) {
	attributes := []string{catalog.UID, "cn", objectClass}
	if !m.ByUID {
		dn, _, _ := strings.Cut(m.Value, "#'") // A uniqueMember may have a bit string behind its DN.
		if b.normal(dn) == "" {
			return directory.Entry{}, false, nil
		}
		return lookUp(ctx, b.client, dn, "", attributes...)
	}
	for e, err := range b.each(ctx, KindPerson, equals(catalog.UID, m.Value), attributes...) {
		return e, err == nil, err
	}
	return directory.Entry{}, false, nil
}

// KindOf returns the kind of an entry that has its classes, if it is of any.
func (b *Book) KindOf(e directory.Entry) (_ Kind, known bool) {
	person := b.hasClass(e, "person") || b.hasClass(e, posixAccount)
	switch inApps := strings.HasSuffix(e.DN, ","+b.Apps) && !b.hasClass(e, "organizationalUnit"); {
	case slices.ContainsFunc(groupClasses, func(class string) bool { return b.hasClass(e, class) }) && !person:
		return KindGroup, true
	case inApps && (b.appsApart() || !person && b.hasClass(e, "simpleSecurityObject")):
		return KindApp, true
	}
	return KindPerson, person
}

// listing returns the filter for the groups that list an entry in some attributes.
func listing(e directory.Entry, attributes []string) string {
	var filters []string
	for _, attribute := range attributes {
		for _, value := range listedAs(attribute, e) {
			filters = append(filters, equals(attribute, value))
		}
	}
	return anyOf(filters...)
}

// GroupsOf returns the groups that list an entry, which must have its uid.
func (b *Book) GroupsOf(ctx context.Context, e directory.Entry) ([]Group, error) {
	entries, err := collect(ctx, b.client, directory.Query{Filter: listing(e, listings), Attributes: groupAttributes}, 0)
	sortByName(entries)
	return b.groupsOf(entries), err
}

// resolveMembers returns the entries, with their uids, that some names stand for, if a group can list them.
func (b *Book) resolveMembers(ctx context.Context, g Group, names []string) (entries []directory.Entry, _ error) {
	if err := g.checkStatic(); err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for _, name := range names {
		dn, err := name, error(nil)
		if b.normal(name) == "" {
			// A person's own Unix group has their name, and is never meant.
			const listable = "(|(!(objectClass=posixGroup))(objectClass=groupOfNames)(objectClass=groupOfUniqueNames))"
			dn, err = b.resolve(ctx, name, listable, KindPerson, KindGroup, KindApp)
		}
		if err != nil {
			return nil, err
		}
		e, found, err := lookUp(ctx, b.client, dn, "", catalog.UID)
		switch {
		case err != nil:
			return nil, err
		case !found:
			return nil, b.unknown(ctx, name, KindPerson, KindGroup, KindApp)
		case len(listedAs(g.Listing, e)) == 0:
			return nil, directory.ErrUnwilling.Errorf("%s is a Unix group, which lists uids, and %s has none", g.Name, e.DN)
		case !seen[e.DN]:
			entries, seen[e.DN] = append(entries, e), true
		}
	}
	return entries, nil
}

// admission returns the modify that adds entries to a group. One that lists uids beside its DNs goes on doing so.
func (b *Book) admission(ctx context.Context, g Group, entries ...directory.Entry) (directory.Change, error) {
	if err := g.checkStatic(); err != nil {
		return directory.Change{}, err
	}
	c := directory.Modify(g.DN, directory.AddValues(g.Listing, listedAs(g.Listing, entries...)...))
	if c.Permissive = true; g.Number == "" || g.Listing == catalog.MemberUID {
		return c, nil
	}
	_, both, err := lookUp(ctx, b.client, g.DN, "(memberUid=*)", noAttribute)
	if uids := listedAs(catalog.MemberUID, entries...); both && len(uids) > 0 {
		c.Mods = append(c.Mods, directory.AddValues(catalog.MemberUID, uids...))
	}
	return c, err
}

// joining returns the changes that put an entry into the groups with some names.
func (b *Book) joining(ctx context.Context, groups []string, e directory.Entry) (joins []draft, _ error) {
	for _, name := range groups {
		g, err := b.Group(ctx, name)
		if err != nil {
			return nil, err
		}
		c, err := b.admission(ctx, g, e)
		if err != nil {
			return nil, err
		}
		joins = append(joins, draft{Change: c})
	}
	return joins, nil
}

// AddMembers adds all of some people, groups or applications to a group, or none. It returns their DNs.
func (b *Book) AddMembers(ctx context.Context, g Group, names []string) ([]string, error) {
	entries, err := b.resolveMembers(ctx, g, names)
	if err != nil {
		return nil, err
	}
	c, err := b.admission(ctx, g, entries...)
	if err != nil {
		return nil, err
	}
	return listedAs(catalog.Member, entries...), b.apply(ctx, c)
}

// RemoveMembers takes all of some members out of a group, or none. A name may also be a value that names nobody.
func (b *Book) RemoveMembers(ctx context.Context, g Group, names []string) error {
	c := directory.Modify(g.DN)
	for _, name := range names {
		e := directory.Entry{DN: name, Attributes: []directory.Attribute{directory.Attr(catalog.UID, name)}}
		entries, unknown := b.resolveMembers(ctx, g, []string{name})
		if unknown == nil {
			e = entries[0]
		}
		before := len(c.Mods)
		for _, attribute := range listings {
			_, lists, err := lookUp(ctx, b.client, g.DN, listing(e, []string{attribute}), noAttribute)
			if err != nil {
				return err
			} else if lists && g.Listing != "" {
				c.Mods = append(c.Mods, directory.DeleteValues(attribute, listedAs(attribute, e)...))
			}
		}
		if len(c.Mods) == before {
			return cmp.Or(unknown, directory.ErrNoSuchAttribute.Errorf("%s is not a member of %s", name, g.Name))
		}
	}
	c.Permissive = true
	return b.apply(ctx, c)
}

// follow returns the changes by which groups follow an entry that gets another name, or with the zero Entry is
// deleted. Where references are on, the master does that. Without them a newcomer would inherit a leaver's groups.
func (b *Book) follow(ctx context.Context, before, after directory.Entry) (changes []directory.Change, _ error) {
	for _, attribute := range service.Without(listings, b.settings.GetSafeguards().GetReferences()) {
		old, fresh := listedAs(attribute, before), listedAs(attribute, after)
		if len(old) == 0 || slices.Equal(old, fresh) {
			continue
		}
		groups, err := collect(ctx, b.client, directory.Query{Filter: equals(attribute, old[0]), Attributes: []string{noAttribute}}, 0)
		if err != nil {
			return nil, err
		}
		for _, g := range groups {
			c := directory.Modify(g.DN, directory.DeleteValues(attribute, old...))
			if c.Permissive = true; after.DN != "" && len(fresh) > 0 {
				c.Mods = append(c.Mods, directory.AddValues(attribute, fresh...))
			}
			if g.DN != before.DN {
				changes = append(changes, c)
			}
		}
	}
	return changes, nil
}
