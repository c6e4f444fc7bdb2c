package password

import (
	"context"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
)

// Attribute is the attribute that holds an entry's passwords.
const Attribute = "userPassword"

// Holds reports whether the attribute with this name, which may have options, holds passwords.
func Holds(s *schema.Schema, name string) bool {
	name, _, _ = strings.Cut(name, ";")
	t := s.Attribute(name)
	return t != nil && t.Secret() && t.Is(s.Attribute(Attribute))
}

// HashChanges returns the changes with every cleartext password that they add or set
// replaced by its Hash. It never alters its input, and returns that very slice if there is none.
func HashChanges(ctx context.Context, s *schema.Schema, changes []directory.Change) ([]directory.Change, error) {
	hashed, copied := changes, false
	for i := range changes {
		if !hasCleartext(s, &changes[i]) {
			continue
		}
		if !copied {
			hashed, copied = slices.Clone(changes), true
		}
		if err := hashChange(ctx, s, &hashed[i]); err != nil {
			return nil, err
		}
	}
	return hashed, nil
}

// isCleartext leaves out the values with which nobody can bind.
func isCleartext(value string) bool { return value != "" && !IsHashed(value) && !Bars(value) }

// NeedsHash reports whether an attribute holds a password in the clear.
func NeedsHash(s *schema.Schema, a directory.Attribute) bool {
	return Holds(s, a.Name) && slices.ContainsFunc(a.Values, isCleartext)
}

// Brings reports whether a change adds, replaces or removes a password.
func Brings(s *schema.Schema, c directory.Change) bool {
	return slices.ContainsFunc(c.Attributes, func(a directory.Attribute) bool { return Holds(s, a.Name) }) ||
		slices.ContainsFunc(c.Mods, func(m directory.Mod) bool { return Holds(s, m.Name) })
}

func sets(mod directory.Mod) bool {
	return mod.Op == directory.ModAdd || mod.Op == directory.ModReplace
}

func hasCleartext(s *schema.Schema, c *directory.Change) bool {
	if c.Op == directory.OpAdd {
		return slices.ContainsFunc(c.Attributes, func(a directory.Attribute) bool { return NeedsHash(s, a) })
	}
	return c.Op == directory.OpModify && slices.ContainsFunc(c.Mods, func(m directory.Mod) bool { return sets(m) && NeedsHash(s, m.Attribute) })
}

func hashChange(ctx context.Context, s *schema.Schema, c *directory.Change) error {
	c.Attributes, c.Mods = slices.Clone(c.Attributes), slices.Clone(c.Mods)
	for i := range c.Attributes {
		if err := hashValues(ctx, s, &c.Attributes[i]); err != nil {
			return err
		}
	}
	for i, mod := range c.Mods {
		if !sets(mod) {
			continue
		}
		if err := hashValues(ctx, s, &c.Mods[i].Attribute); err != nil {
			return err
		}
	}
	return nil
}

func hashValues(ctx context.Context, s *schema.Schema, a *directory.Attribute) (err error) {
	if !NeedsHash(s, *a) {
		return nil
	}
	a.Values = slices.Clone(a.Values)
	for i, value := range a.Values {
		if !isCleartext(value) {
			continue
		}
		if a.Values[i], err = Hash(ctx, value); err != nil {
			return err
		}
	}
	return nil
}

// UnusableWarning is for a change of which Unusable is true. It shows nothing of the value, which may be a password.
const UnusableWarning = "a userPassword starts with a {SCHEME} that is unknown, or is not a valid hash of it: it is stored as it is, and matches no password"

// Unusable reports whether a change sets a password that looks like a hash, but that nothing can match.
func Unusable(s *schema.Schema, c directory.Change) bool {
	unusable := func(a directory.Attribute) bool {
		return slices.ContainsFunc(a.Values, func(value string) bool { return IsHashed(value) && !Bars(value) && Holds(s, a.Name) && !Usable(value) })
	}
	return slices.ContainsFunc(c.Attributes, unusable) || slices.ContainsFunc(c.Mods, func(m directory.Mod) bool { return sets(m) && unusable(m.Attribute) })
}
