package people

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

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
	cell.Values = slices.Clone(cell.Values)
	for _, value := range now {
		if i := slices.Index(cell.Values, tidy(value)); i >= 0 {
			cell.Values[i] = value
		}
	}
	fresh, others := service.Without(cell.Values, now), service.Without(now, cell.Values)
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
