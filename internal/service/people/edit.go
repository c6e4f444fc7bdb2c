package people

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Edit replaces the values of one attribute.
type Edit struct {
	directory.Attribute
	// Was is what the editor has been shown.
	Was []string
}

// Conflict refuses edits of attributes that somebody else has changed since the editor saw them.
type Conflict struct {
	// Now has those attributes as they are.
	Now []directory.Attribute
}

// Error names the attributes.
func (c *Conflict) Error() string {
	var changed []string
	for _, a := range c.Now {
		changed = append(changed, a.Name)
	}
	return "somebody has changed " + strings.Join(changed, " and ") + " meanwhile"
}

// attempts is how often a write is planned anew because other writes have come first.
const attempts = 1000

// onVersion runs write until the entry with a DN stays as it is for long enough. unchanged is the condition that says so.
func (b *Book) onVersion(ctx context.Context, dn string, write func(unchanged string) error) (err error) {
	for range attempts {
		e, _, failure := lookUp(ctx, b.whole, dn, "", catalog.EntryCSN)
		if failure != nil {
			return failure
		}
		if err = write(equals(catalog.EntryCSN, e.Value(catalog.EntryCSN))); !errors.Is(err, directory.ErrConditionFailed) {
			break
		}
	}
	return err
}

func sameValues(x, y []string) bool {
	return len(x) == len(y) && slices.Equal(slices.Sorted(slices.Values(x)), slices.Sorted(slices.Values(y)))
}

// Edit changes any entry, and returns its DN, which follows the value that it is named by. Edits
// that change nothing are left out, so what others have done to those attributes stays. The others may end in a *Conflict.
func (b *Book) Edit(ctx context.Context, dn string, edits []Edit) (string, error) {
	edits = slices.DeleteFunc(slices.Clone(edits), func(e Edit) bool { return sameValues(e.Was, e.Values) })
	var wanted []string
	for _, edit := range edits {
		wanted = append(wanted, edit.Name)
	}
	return b.revise(ctx, dn, wanted, func(e directory.Entry) (d Details, _ error) {
		conflict := new(Conflict)
		for _, edit := range edits {
			if now := e.Values(b.stored(edit.Name)); !sameValues(now, edit.Was) && !sameValues(now, edit.Values) {
				conflict.Now = append(conflict.Now, directory.Attr(edit.Name, now...))
			}
			d.Attributes = append(d.Attributes, edit.Attribute)
		}
		if len(conflict.Now) > 0 {
			return d, conflict
		}
		return d, nil
	})
}

// Update changes a person, all but their password, and returns their DN. The parts of their name follow each other.
func (b *Book) Update(ctx context.Context, dn string, d Details) (_ string, err error) {
	if err := b.ensureKeySchema(ctx, append(slices.Clip(d.Attributes), directory.Attr(SSHKey, d.AddKeys...))); err != nil {
		return "", err
	}
	if d.Attributes, err = b.canonical(d.Attributes); err != nil {
		return "", err
	}
	return b.revise(ctx, dn, detailed, func(e directory.Entry) (Details, error) {
		named := d
		if named.Attributes = withNames(e, d.Attributes); len(d.AddKeys)+len(d.RemoveKeys) == 0 {
			return named, nil
		}
		keys, err := changedKeys(e, d)
		named.Attributes = append(named.Attributes, directory.Attr(SSHKey, keys...))
		return named, err
	})
}

// Rename gives a person another uid, or a group or an application another name, and returns the DN.
func (b *Book) Rename(ctx context.Context, kind Kind, dn, name string) (string, error) {
	attribute, check := "cn", checkName
	if kind == KindPerson {
		attribute, check = catalog.UID, CheckUID
	}
	if err := check(name); err != nil {
		return "", err
	}
	return b.revise(ctx, dn, []string{attribute}, func(e directory.Entry) (Details, error) {
		old := shortName(e)
		others := slices.DeleteFunc(slices.Clone(e.Values(attribute)), func(value string) bool { return value == old || value == name })
		return Details{Attributes: []directory.Attribute{directory.Attr(attribute, append([]string{name}, others...)...)}}, nil
	})
}

// revise makes the changes that decide wants of an entry as it is. decide is shown the wanted attributes.
func (b *Book) revise(ctx context.Context, dn string, wanted []string, decide func(directory.Entry) (Details, error)) (newDN string, _ error) {
	err := b.onVersion(ctx, dn, func(unchanged string) error {
		e, err := b.Entry(ctx, dn, append([]string{objectClass, catalog.UID}, wanted...)...)
		if err != nil {
			return err
		}
		d, err := decide(e)
		if err != nil {
			return err
		}
		modify, newRDN, err := b.revision(e, d)
		if err != nil {
			return err
		}
		var drafts []draft
		after := directory.Entry{DN: e.DN, Attributes: slices.Concat(d.Attributes, e.Attributes)}
		if len(modify.Mods) > 0 {
			drafts = append(drafts, modify)
		}
		if parsed, _ := directory.ParseDN(e.DN); newRDN != "" {
			drafts, after.DN = append(drafts, draft{Change: directory.Rename(e.DN, newRDN)}), newRDN+","+parsed.Parent().String()
		}
		if newDN = after.DN; len(drafts) > 0 {
			drafts[0].Condition = unchanged
		}
		following, err := b.follow(ctx, e, after)
		joins, badGroup := b.joining(ctx, d.Groups, after)
		for _, c := range following {
			drafts = append(drafts, draft{Change: c})
		}
		if drafts = append(drafts, joins...); err != nil || badGroup != nil || len(drafts) == 0 {
			return cmp.Or(err, badGroup)
		}
		return b.write(ctx, drafts)
	})
	return newDN, err
}

// revision returns the modify that gives an entry some details. It keeps the value that names the entry: to be rid of that takes a rename to newRDN.
func (b *Book) revision(e directory.Entry, d Details) (modify draft, newRDN string, _ error) {
	modify.Change = directory.Modify(e.DN)
	dn, err := b.Schema.ParseDN(e.DN)
	if err != nil {
		return modify, "", err
	}
	var classes []string
	for _, a := range d.Attributes {
		a.Name = b.stored(a.Name)
		now := e.Values(a.Name)
		// What is there already is not judged: it may be older than these checks.
		if _, err := b.canonical([]directory.Attribute{directory.Attr(a.Name, service.Without(a.Values, now)...)}); err != nil {
			return modify, "", err
		}
		if naming := dn.RDN()[0]; len(dn.RDN()) == 1 && naming.Type == a.Name && len(a.Values) > 0 && !slices.Contains(a.Values, naming.Value) {
			i := max(slices.IndexFunc(a.Values, func(value string) bool { return strings.EqualFold(value, naming.Value) }), 0)
			newRDN, a.Values = rdnOf(a.Name, a.Values[i]), slices.Replace(slices.Clone(a.Values), i, i+1, naming.Value)
		}
		if !sameValues(now, a.Values) {
			modify.Mods = append(modify.Mods, directory.ReplaceValues(a.Name, a.Values...))
		}
		if a.Name == SSHKey && len(now) == 0 && len(a.Values) > 0 && !b.hasClass(e, keyHolder) {
			classes = append(classes, keyHolder)
		}
	}
	said := directory.Entry{Attributes: slices.Concat(d.Attributes, e.Attributes)}
	if d.Posix && !b.hasClass(e, posixAccount) {
		unix, lacking, err := unixDefaults(said, shortName(e))
		if err != nil {
			return modify, "", err
		}
		for _, a := range unix {
			modify.Mods = append(modify.Mods, directory.ReplaceValues(a.Name, a.Values...))
		}
		classes, modify.numbered = append(classes, posixAccount), lacking
	}
	if classes = service.Without(classes, said.Values(objectClass)); len(classes) > 0 {
		modify.Mods = append(modify.Mods, directory.AddValues(objectClass, classes...))
	}
	if d.Disabled && !account.Permanent(e.Value(b.stored(account.LockedTime))) && !strings.EqualFold(e.Value(account.NetscapeLock), "true") {
		modify.Mods = append(modify.Mods, Disabling(e.DN).Mods...)
	}
	return modify, newRDN, nil
}
