package people

import (
	"cmp"
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
)

// AddEntry adds any entry below another, named by the first value of one of its attributes, and returns its DN.
func (b *Book) AddEntry(ctx context.Context, parent, naming string, attributes []directory.Attribute) (string, error) {
	name := directory.Entry{Attributes: attributes}.Value(naming)
	if name == "" {
		return "", invalid("the entry is to be named by %s, so give that a value", cmp.Or(naming, "an attribute"))
	}
	add := directory.Add(Child(naming, name, parent))
	for _, a := range attributes {
		if err := b.checkValues(a); err != nil {
			return "", err
		}
		add.Attributes = append(add.Attributes, directory.Attr(b.stored(a.Name), a.Values...))
	}
	if err := b.securePassword(ctx, &add); err != nil {
		return "", err
	}
	return add.DN, b.apply(ctx, add)
}

// Move puts an entry below another, and returns its DN.
func (b *Book) Move(ctx context.Context, dn, parent string) (string, error) {
	e, err := b.Entry(ctx, dn, catalog.UID)
	if err != nil {
		return "", err
	}
	above, err := b.Entry(ctx, parent, noAttribute)
	if err != nil {
		return "", err
	}
	move := directory.Move(e.DN, above.DN)
	after := directory.Entry{DN: move.NewRDN + "," + above.DN, Attributes: e.Attributes}
	following, err := b.follow(ctx, e, after)
	if err != nil {
		return "", err
	}
	return after.DN, b.apply(ctx, append(following, move)...)
}

// Specimen returns an add that whoever may add entries of a kind is allowed.
func (b *Book) Specimen(kind Kind) directory.Change {
	const name = "specimen"
	switch kind {
	case KindPerson:
		add, _ := b.newPerson(name, Details{}) // That name is good.
		return add.Change
	case KindGroup:
		return b.newGroup(name, "", b.GroupClass, false).Change
	default:
		return b.NewApp(name, "").add("")
	}
}
