package ldif

import (
	"errors"
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

var errMissingSeparator = errors.New(`"dn:" inside a record; put an empty line before it`)

// change reads a record, from its "dn:" line to its end.
func (r *Reader) change() (directory.Change, error) {
	c := directory.Change{Op: directory.OpAdd, DN: r.field.value}
	if _, err := directory.ParseDN(c.DN); err != nil {
		return c, err
	}
	err := r.advance()
	for err == nil && r.field.is("control") {
		if err = applyControl(&c, r.field.value); err == nil {
			err = r.advance()
		}
	}
	if err == nil && r.field.is("changetype") {
		if c.Op = changeTypes[r.field.keyword()]; c.Op == 0 {
			return c, fmt.Errorf("changetype is %s, not add, modify, delete or modrdn", text.Quote(r.field.value))
		}
		err = r.advance()
	}
	if err != nil {
		return c, err
	}
	c.Subtree = c.Subtree && c.Op == directory.OpDelete
	c.Permissive = c.Permissive && c.Op == directory.OpModify
	switch c.Op {
	case directory.OpAdd:
		c.Attributes, err = r.attributes()
	case directory.OpModify:
		c.Mods, err = r.mods()
	case directory.OpRename:
		err = r.rename(&c)
	}
	if err == nil && r.field.name == "-" {
		err = r.advance()
	}
	if err == nil && r.field.name != "" {
		err = r.unexpected("the end of the " + c.Op.String())
	}
	return c, err
}

var changeTypes = map[string]directory.Op{
	"add": directory.OpAdd, "modify": directory.OpModify, "delete": directory.OpDelete,
	"modrdn": directory.OpRename, "moddn": directory.OpRename,
}

func (r *Reader) unexpected(wanted string) error {
	if r.field.is("dn") {
		return errMissingSeparator
	}
	return fmt.Errorf("expected %s, not %s", wanted, text.Quote(r.field.name))
}

// fewAttributes is how many are quicker to look through than to hash.
const fewAttributes = 32

// attributes gathers the values of each name, also when its lines are apart.
func (r *Reader) attributes() ([]directory.Attribute, error) {
	attrs := make([]directory.Attribute, 0, r.lastAttributes)
	// Most attributes have one value, and their lists share an allocation.
	firsts := make([]string, 0, r.lastAttributes)
	var places map[string]int
	for at := 0; r.field.name != ""; {
		switch {
		case r.field.is("dn"):
			return nil, errMissingSeparator
		case r.field.name == "-":
			return nil, errors.New(`"-" in an add; a modify needs "changetype: modify" after its "dn:" line`)
		case len(attrs) == 0 || attrs[at].Name != r.field.name:
			at, places = placeOf(r.field.name, attrs, places)
		}
		if at < len(attrs) {
			attrs[at].Values = append(attrs[at].Values, r.field.value)
		} else {
			firsts = append(firsts, r.field.value)
			attrs = append(attrs, directory.Attribute{Name: r.field.name, Values: firsts[at : at+1 : at+1]})
		}
		if err := r.advance(); err != nil {
			return nil, err
		}
	}
	if r.lastAttributes = min(len(attrs), fewAttributes); len(attrs) == 0 {
		return nil, nil
	}
	return attrs, nil
}

// placeOf returns the place of the attribute with a name in any case, or else the next free one.
// places is nil until there are many, and then holds them by their names in lower case.
func placeOf(name string, attrs []directory.Attribute, places map[string]int) (int, map[string]int) {
	if len(attrs) < fewAttributes {
		for i := range attrs {
			if len(attrs[i].Name) == len(name) && strings.EqualFold(attrs[i].Name, name) {
				return i, nil
			}
		}
		return len(attrs), nil
	}
	if places == nil {
		places = map[string]int{}
		for i, a := range attrs {
			places[strings.ToLower(a.Name)] = i
		}
	}
	key := strings.ToLower(name)
	if _, known := places[key]; !known {
		places[key] = len(attrs)
	}
	return places[key], places
}

func modOp(f field) directory.ModOp {
	for op := directory.ModAdd; op <= directory.ModIncrement; op++ {
		if f.is(op.String()) {
			return op
		}
	}
	return 0
}

func (r *Reader) mods() ([]directory.Mod, error) {
	var mods []directory.Mod
	// open says that values may follow for the last of mods.
	for open := false; r.field.name != ""; {
		switch f, last := r.field, len(mods)-1; {
		case f.name == "-":
			open = false
		case open && f.is(mods[last].Name):
			mods[last].Values = append(mods[last].Values, f.value)
		case modOp(f) != 0:
			name := strings.TrimSpace(f.value)
			if !text.IsDescription(name) {
				return nil, fmt.Errorf(`expected an attribute name after "%s:"`, f.name)
			}
			mods, open = append(mods, directory.Mod{Op: modOp(f), Attribute: directory.Attribute{Name: name}}), true
		case open:
			return nil, r.unexpected(`"-" or a value of ` + text.Clip(mods[last].Name, 80))
		default:
			return nil, r.unexpected("add, delete, replace or increment")
		}
		if err := r.advance(); err != nil {
			return nil, err
		}
	}
	return mods, nil
}

func (r *Reader) rename(c *directory.Change) error {
	start, hasFlag := r.field.line, false
	for r.field.name != "" && r.field.name != "-" {
		var err error
		switch f := r.field; {
		case f.is("newrdn") && c.NewRDN == "":
			c.NewRDN = f.value
			_, err = directory.ParseRDN(f.value)
		case f.is("newsuperior") && c.NewParent == "":
			var parent directory.DN
			c.NewParent = f.value
			if parent, err = directory.ParseDN(f.value); err == nil && len(parent) == 0 {
				err = errors.New("newsuperior is empty; leave it out to keep the parent")
			}
		case f.is("deleteoldrdn") && !hasFlag:
			c.DeleteOldRDN, hasFlag = f.keyword() == "1" || f.keyword() == "true", true
			if !c.DeleteOldRDN && f.keyword() != "0" && f.keyword() != "false" {
				err = errors.New("deleteoldrdn must be 0 or 1")
			}
		default:
			err = r.unexpected("newrdn, deleteoldrdn or newsuperior, once each")
		}
		if err == nil {
			err = r.advance()
		}
		if err != nil {
			return err
		}
	}
	if c.NewRDN == "" || !hasFlag {
		r.field.line = start
		return errors.New("a rename needs both newrdn and deleteoldrdn")
	}
	return nil
}
