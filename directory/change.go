package directory

import (
	"strconv"
	"strings"
)

// Op is the kind of a [Change].
type Op uint8

// The kinds of change.
const (
	OpAdd Op = iota + 1
	OpModify
	OpDelete
	OpRename
)

// String returns "add", "modify", "delete" or "rename".
func (o Op) String() string { return enumName(uint8(o), "", "add", "modify", "delete", "rename") }

// ModOp is the kind of a [Mod]. Its numbers are not those of the LDAP protocol.
type ModOp uint8

// The kinds of modification.
const (
	ModAdd ModOp = iota + 1
	ModDelete
	ModReplace
	ModIncrement
)

// String returns the LDIF keyword: "add", "delete", "replace" or "increment".
func (o ModOp) String() string {
	return enumName(uint8(o), "", "add", "delete", "replace", "increment")
}

func enumName(n uint8, names ...string) string {
	if int(n) < len(names) && names[n] != "" {
		return names[n]
	}
	return "invalid(" + strconv.Itoa(int(n)) + ")"
}

// Mod is one step of a modify.
type Mod struct {
	Op ModOp
	Attribute
}

// Change is one write to one entry. Fields that its Op does not use are ignored.
type Change struct {
	Op Op
	DN string

	// Attributes is the content of an add.
	Attributes []Attribute
	// Mods are the steps of a modify, applied in order.
	Mods []Mod

	// NewRDN is the entry's RDN after a rename.
	NewRDN string
	// DeleteOldRDN makes a rename remove the values of the old RDN from the entry.
	DeleteOldRDN bool
	// NewParent is the entry's parent after a rename; "" keeps the parent.
	NewParent string

	// Subtree makes a delete remove everything below the entry too.
	Subtree bool
	// Permissive makes a modify accept adding a value that is present and deleting one that is absent.
	Permissive bool
	// Condition is an RFC 4515 filter. Unless it is "" or the entry matches it,
	// the transaction fails with [ErrConditionFailed].
	Condition string
}

// Add creates an entry.
func Add(dn string, attrs ...Attribute) Change {
	return Change{Op: OpAdd, DN: dn, Attributes: attrs}
}

// Modify changes the attributes of an entry.
func Modify(dn string, mods ...Mod) Change {
	return Change{Op: OpModify, DN: dn, Mods: mods}
}

// Delete removes an entry that has no children.
func Delete(dn string) Change {
	return Change{Op: OpDelete, DN: dn}
}

// Rename gives an entry a new RDN under the same parent, and removes the values of the old RDN.
func Rename(dn, newRDN string) Change {
	return Change{Op: OpRename, DN: dn, NewRDN: newRDN, DeleteOldRDN: true}
}

// Move puts an entry, with everything below it, under another parent.
func Move(dn, newParent string) Change {
	c := Change{Op: OpRename, DN: dn, NewParent: newParent}
	// A malformed DN is reported when the change is applied.
	if name, err := ParseDN(dn); err == nil {
		c.NewRDN = name.RDN().String()
	}
	return c
}

// If returns the change with a condition: its entry must match the RFC 4515
// filter, as well as any condition that the change already has.
func (c Change) If(filter string) Change {
	switch {
	case c.Condition == "":
		c.Condition = filter
	case filter != "":
		c.Condition = "(&" + parenthesised(c.Condition) + parenthesised(filter) + ")"
	}
	return c
}

func parenthesised(filter string) string {
	if strings.HasPrefix(strings.TrimSpace(filter), "(") {
		return filter
	}
	return "(" + filter + ")"
}

// AddValues adds values to an attribute, which it creates if need be.
func AddValues(name string, values ...string) Mod {
	return Mod{Op: ModAdd, Attribute: Attr(name, values...)}
}

// DeleteValues removes values from an attribute. With no values it removes the attribute.
func DeleteValues(name string, values ...string) Mod {
	return Mod{Op: ModDelete, Attribute: Attr(name, values...)}
}

// ReplaceValues sets all values of an attribute. With no values it removes the attribute, if present.
func ReplaceValues(name string, values ...string) Mod {
	return Mod{Op: ModReplace, Attribute: Attr(name, values...)}
}

// Increment adds a number, which may be negative, to every value of an integer attribute.
func Increment(name string, by int64) Mod {
	return Mod{Op: ModIncrement, Attribute: Attr(name, strconv.FormatInt(by, 10))}
}
