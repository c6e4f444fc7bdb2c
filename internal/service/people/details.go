package people

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"math"
	"net/mail"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Details are what is to be said of a person. What they leave out stays as it is.
type Details struct {
	// Attributes replace those of the same names.
	Attributes []directory.Attribute
	// Password is cleartext or a hash.
	Password string
	// Posix asks for a Unix account, with the next free number unless Attributes has one.
	Posix    bool
	Disabled bool
	// Groups are names of groups to join.
	Groups []string
	// AddKeys are SSH keys, and RemoveKeys their texts, fingerprints or comments. Only Update heeds them.
	AddKeys, RemoveKeys []string
}

// draft is a change that may still lack its number.
type draft struct {
	directory.Change
	// numbered lists the attributes that are to get one newly allotted number.
	numbered []string
}

// CheckUID refuses a new uid that other programs would stumble over.
func CheckUID(uid string) error {
	const longest = 256
	odd := strings.IndexFunc(uid, func(r rune) bool {
		return !unicode.In(r, unicode.L, unicode.M, unicode.Nd) && !strings.ContainsRune("._-@+'$", r)
	})
	switch {
	case uid == "":
		return invalid("the user name is missing")
	case len(uid) > longest:
		return invalid("a user name may have at most %d bytes", longest)
	case odd >= 0:
		r, _ := utf8.DecodeRuneInString(uid[odd:])
		return invalid("the user name %q has %q in it; use letters, digits and . _ - @", uid, r)
	case uid[0] == '-':
		return invalid("the user name %q starts with a dash", uid)
	}
	return nil
}

// checkValues refuses what the schema would, in plainer words, and what is surely a slip.
func (b *Book) checkValues(a directory.Attribute) error {
	d, err := b.Schema.Describe(a.Name)
	if err != nil && strings.EqualFold(a.Name, SSHKey) {
		return checkKeys(a.Values)
	} else if err != nil {
		return noSuch("attribute", a.Name, b.attributeNames())
	}
	name := d.Type.Name()
	if d.Type.SingleValue() && len(a.Values) > 1 {
		return invalid("%s takes only one value", name)
	}
	for _, value := range a.Values {
		if _, err := d.Type.Canonical(value); name == "mail" && (err != nil || !isAddress(value)) {
			return invalid("%.200q is not a mail address in ASCII", value)
		} else if err != nil {
			return invalid("%.200q is not a valid %s", value, name)
		}
		if slices.Contains([]string{"cn", "sn", "givenName", "displayName", "title"}, name) && strings.ContainsFunc(value, unicode.IsControl) {
			return invalid("%.200q has a line break or a control character in it", value)
		}
		if n, err := strconv.ParseUint(value, 10, 32); (name == uidNumber || name == gidNumber) && (err != nil || n == 0) {
			return invalid("%s must be from 1 to %d, not %.40s", name, uint32(math.MaxUint32), value)
		}
	}
	if name == SSHKey {
		return checkKeys(a.Values)
	}
	return nil
}

func (b *Book) attributeNames() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, t := range b.Schema.Attributes() {
			if !yield(t.Name()) {
				return
			}
		}
	}
}

func isAddress(text string) bool {
	address, err := mail.ParseAddress(text)
	return err == nil && address.Address == text
}

// canonical checks some attributes, and returns them under the names that the store has for them.
func (b *Book) canonical(attributes []directory.Attribute) (checked []directory.Attribute, _ error) {
	for _, a := range attributes {
		if err := b.checkValues(a); err != nil {
			return nil, err
		}
		if password.Holds(b.Schema, a.Name) {
			return nil, invalid("a password is not set as an attribute")
		}
		checked = append(checked, directory.Attr(b.stored(a.Name), a.Values...))
	}
	return checked, nil
}

// newPerson returns the add of a person, with any password still as it was given.
func (b *Book) newPerson(uid string, d Details) (draft, error) {
	attributes, err := b.canonical(d.Attributes)
	if err = cmp.Or(CheckUID(uid), err); err != nil {
		return draft{}, err
	}
	e := directory.Entry{DN: Child(catalog.UID, uid, b.People), Attributes: withNames(directory.Entry{}, attributes)}
	e.Attributes = slices.DeleteFunc(e.Attributes, func(a directory.Attribute) bool { return len(a.Values) == 0 })
	_, surname := splitName(cmp.Or(e.Value("cn"), uid))
	classes, defaults := []string{"inetOrgPerson"}, []directory.Attribute{directory.Attr(catalog.UID, uid), directory.Attr("cn", uid), directory.Attr("sn", surname)}
	var numbered []string
	if d.Posix || e.Value(uidNumber) != "" {
		unix, lacking, err := unixDefaults(e, uid)
		if err != nil {
			return draft{}, err
		}
		classes, defaults, numbered = append(classes, posixAccount), append(defaults, unix...), lacking
	}
	// People may write their keys, but not their classes.
	if b.Schema.Class(keyHolder) != nil {
		classes = append(classes, keyHolder)
	}
	if defaults = append(defaults, directory.Attr(objectClass, classes...)); d.Password != "" {
		defaults = append(defaults, directory.Attr(password.Attribute, d.Password))
	}
	if d.Disabled {
		defaults = append(defaults, directory.Attr(account.LockedTime, permanentLock))
	}
	for _, a := range defaults {
		if e.Values(a.Name) == nil {
			e.Attributes = append(e.Attributes, a)
		}
	}
	return draft{directory.Add(e.DN, e.Attributes...), numbered}, nil
}

// AddPerson adds a person and their memberships, and returns their DN.
func (b *Book) AddPerson(ctx context.Context, uid string, d Details) (string, error) {
	if err := b.ensureKeySchema(ctx, d.Attributes); err != nil {
		return "", err
	}
	add, err := b.newPerson(uid, d)
	if err != nil {
		return "", err
	}
	for e, err := range b.each(ctx, KindPerson, equals(catalog.UID, uid), noAttribute) {
		return "", cmp.Or(err, directory.ErrEntryExists.Errorf("%s exists already, as %s", uid, e.DN))
	}
	joins, err := b.joining(ctx, d.Groups, directory.Entry{DN: add.DN, Attributes: add.Attributes})
	if err == nil {
		err = b.securePassword(ctx, &add.Change)
	}
	if err == nil {
		_, err = b.ensureBranch(ctx, b.People)
	}
	if err != nil {
		return "", err
	}
	return add.DN, b.write(ctx, append([]draft{add}, joins...))
}

// securePassword has the policy judge the password that an add brings, which it could not do with a hash, and then hashes it.
func (b *Book) securePassword(ctx context.Context, add *directory.Change) error {
	for i, a := range add.Attributes {
		if password.Holds(b.Schema, a.Name) && (len(a.Values) > 1 || a.Name != password.Attribute || (directory.Entry{Attributes: add.Attributes[:i]}).Values(a.Name) != nil) {
			return invalid("a new entry takes one password, as %s", password.Attribute)
		}
	}
	refusals, err := b.client.Refusals(ctx, []directory.Change{*add})
	if err = cmp.Or(err, errors.Join(refusals...)); err != nil {
		return err
	}
	return hashPassword(ctx, add)
}

// hashPassword replaces the password that an add brings by its hash, whatever the setting hash-cleartext says.
func hashPassword(ctx context.Context, add *directory.Change) error {
	i := slices.IndexFunc(add.Attributes, func(a directory.Attribute) bool { return a.Name == password.Attribute })
	if i < 0 {
		return nil
	}
	hash, err := password.Stored(ctx, add.Attributes[i].Values[0])
	add.Attributes = slices.Replace(slices.Clone(add.Attributes), i, i+1, directory.Attr(password.Attribute, hash))
	return err
}
