package marks

import (
	"maps"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/account"
)

const (
	objectClass      = "objectClass"
	extensibleObject = "extensibleObject"
)

// Cause is why an entry differs from its State in one value.
type Cause uint8

// The causes. The first three hide a value, and the others keep one.
const (
	// Single says that the attribute takes one value, and has a later one or one that names the entry.
	Single Cause = iota + 1
	// Disallowed says that no class of the entry allows the attribute.
	Disallowed
	// Unsatisfied says that the value is a class which requires what the entry has not.
	Unsatisfied
	// Naming says that the value is in the entry's RDN.
	Naming
	// Required says that the value was the last to be removed from an attribute that a class requires.
	Required
)

// Hides reports whether the entry lacks the value, although the State has it.
func (c Cause) Hides() bool { return c < Naming }

// Exception is a value in which an entry differs from its State.
type Exception struct {
	Attribute, Normal string
	// Value has no CSN if it is part of the RDN and the State does not list it.
	Value
	Cause Cause
}

// View is a valid entry.
type View struct {
	// Values holds the spellings, by attribute and normal form.
	Values map[string]map[string]string
	// Exceptions is in no useful order.
	Exceptions []Exception
	Structural *schema.ObjectClass
}

// showing is a View in the making.
type showing struct {
	View
	state  State
	schema *schema.Schema
	types  map[string]schema.Description
	// naming holds the normal forms in the RDN, by attribute.
	naming map[string][]string
}

// Show returns the entry that a state comes to under a name. It fails only
// if the schema does not know an attribute, or is too strict for the writers' own entries.
func Show(state State, s *schema.Schema, rdn directory.RDN) (_ View, err error) {
	v := &showing{View: View{Values: map[string]map[string]string{}}, state: state, schema: s, types: map[string]schema.Description{}, naming: map[string][]string{}}
	for name, a := range state.Attributes {
		if v.types[name], err = s.Describe(name); err != nil {
			return View{}, err
		}
		v.Values[name] = make(map[string]string, len(a.Values))
		for normal, value := range a.Values {
			if !value.Removed {
				v.Values[name][normal] = value.Text
			}
		}
	}
	for _, ava := range rdn {
		if err := v.keepNaming(ava); err != nil {
			return View{}, err
		}
	}
	if v.check() == nil {
		return v.View, nil
	}
	v.hideSeconds()
	v.hideUnsatisfied()
	v.keepRequired()
	if err := v.hideDisallowed(); err != nil {
		return View{}, err
	}
	err = v.check()
	return v.View, err
}

func (v *showing) check() (err error) {
	var counts []schema.Count
	for _, name := range slices.Sorted(maps.Keys(v.Values)) {
		counts = append(counts, schema.Count{Description: v.types[name], Values: v.count(name)})
	}
	v.Structural, err = v.schema.CheckEntry(slices.Collect(maps.Values(v.Values[objectClass])), counts)
	return err
}

func (v *showing) count(name string) int {
	return len(v.Values[name]) + v.state.Attributes[name].Others
}

func (v *showing) hide(name, normal string, cause Cause) {
	delete(v.Values[name], normal)
	v.Exceptions = append(v.Exceptions, Exception{name, normal, v.state.Attributes[name].Values[normal], cause})
}

func (v *showing) keep(name, normal string, value Value, cause Cause) {
	v.Values[name][normal] = value.Text
	v.Exceptions = append(v.Exceptions, Exception{name, normal, value, cause})
}

func (v *showing) keepNaming(ava directory.AVA) error {
	d, err := v.schema.Describe(ava.Type)
	if err != nil {
		return err
	}
	form, err := d.Type.Normalize(nil, ava.Value)
	if err != nil {
		return err
	}
	name, normal := d.String(), string(form)
	if v.types[name], v.naming[name] = d, append(v.naming[name], normal); v.Values[name] == nil {
		v.Values[name] = map[string]string{}
	}
	if _, shown := v.Values[name][normal]; !shown {
		v.keep(name, normal, Value{Text: ava.Value, At: v.state.Attributes[name].Values[normal].At, Removed: true}, Naming)
	}
	return nil
}

// latest returns the normal form of the last of an attribute's values to have been added, or else removed.
func (v *showing) latest(name string, removed bool) (last string, found bool) {
	values := v.state.Attributes[name].Values
	for normal, value := range values {
		if value.Removed == removed && (!found || value.beats(values[last])) {
			last, found = normal, true
		}
	}
	return last, found
}

func (v *showing) hideSeconds() {
	for name, values := range v.Values {
		if len(values) < 2 || !v.types[name].Type.SingleValue() {
			continue
		}
		stays, _ := v.latest(name, false)
		for normal, text := range values {
			// A lock that runs out must not take the place of one that does not.
			if name == account.LockedTime && account.Permanent(text) && (!account.Permanent(values[stays]) || normal < stays) {
				stays = normal
			}
		}
		if naming := v.naming[name]; len(naming) > 0 {
			stays = naming[0]
		}
		for normal := range values {
			if normal != stays {
				v.hide(name, normal, Single)
			}
		}
	}
}

// class is one that shows, with all that it inherits.
type class struct {
	*schema.ObjectClass
	kind            schema.ClassKind
	must, mayOrMust []*schema.AttributeType
}

func (c *class) inherit(s *schema.Schema, def schema.Definition) {
	for _, name := range def.Must {
		c.must = append(c.must, s.Attribute(name))
	}
	for _, name := range slices.Concat(def.Must, def.May) {
		c.mayOrMust = append(c.mayOrMust, s.Attribute(name))
	}
	for _, name := range def.Sup {
		c.inherit(s, s.Class(name).Definition())
	}
}

// classes returns those that show, by normal form.
func (v *showing) classes() map[string]class {
	classes := map[string]class{}
	for normal, text := range v.Values[objectClass] {
		if known := v.schema.Class(text); known != nil {
			def := known.Definition()
			c := class{ObjectClass: known, kind: def.ClassKind}
			c.inherit(v.schema, def)
			classes[normal] = c
		}
	}
	return classes
}

// lacks reports whether no value of a type shows, and if so names its attribute that was the last to lose one, or "".
func (v *showing) lacks(t *schema.AttributeType) (lacks bool, name, normal string) {
	for candidate, d := range v.types {
		if d.Type != t {
			continue
		}
		if v.count(candidate) > 0 {
			return false, "", ""
		}
		last, found := v.latest(candidate, true)
		if !found {
			continue
		}
		if value, rival := v.state.Attributes[candidate].Values[last], v.state.Attributes[name].Values[normal]; name == "" || value.beats(rival) || value == rival && candidate < name {
			name, normal = candidate, last
		}
	}
	return true, name, normal
}

// hideUnsatisfied leaves the structural classes: every writer has kept their attributes.
func (v *showing) hideUnsatisfied() {
	for normal, c := range v.classes() {
		if c.kind == schema.Auxiliary && slices.ContainsFunc(c.must, func(t *schema.AttributeType) bool {
			lacks, name, _ := v.lacks(t)
			return lacks && name == ""
		}) {
			v.hide(objectClass, normal, Unsatisfied)
		}
	}
	classes := v.classes()
	all := slices.Collect(maps.Values(classes))
	for normal, c := range classes {
		if c.kind == schema.Abstract && !slices.ContainsFunc(all, func(other class) bool { return other.kind != schema.Abstract && other.Is(c.ObjectClass) }) {
			v.hide(objectClass, normal, Unsatisfied)
		}
	}
}

func (v *showing) keepRequired() {
	for _, c := range v.classes() {
		for _, t := range c.must {
			if _, name, normal := v.lacks(t); name != "" {
				v.keep(name, normal, v.state.Attributes[name].Values[normal], Required)
			}
		}
	}
}

// hideDisallowed cannot hide the RDN, which gets a class that allows everything instead.
func (v *showing) hideDisallowed() error {
	classes, extensible := slices.Collect(maps.Values(v.classes())), v.schema.Class(extensibleObject)
	disallowed := func(name string) bool {
		t := v.types[name].Type
		return !t.Operational() && name != objectClass && !slices.ContainsFunc(classes, func(c class) bool { return slices.Contains(c.mayOrMust, t) || c.Is(extensible) })
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(v.naming)), disallowed) {
		return v.keepNaming(directory.AVA{Type: objectClass, Value: extensibleObject})
	}
	for name, values := range v.Values {
		if !disallowed(name) {
			continue
		}
		for normal := range values {
			v.hide(name, normal, Disallowed)
		}
	}
	return nil
}
