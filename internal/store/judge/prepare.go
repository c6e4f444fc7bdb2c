package judge

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
)

// prepared is the part of a judgement that needs only the schema. It never changes.
type prepared struct {
	schema *schema.Schema
	author string
	// steps ends with the first change that is refused.
	steps []step
	// provisional is set if the steps store what only a provisional definition allows.
	provisional bool
	// err refuses the request as a whole.
	err error
}

// step is a change with its names and values in stored form.
type step struct {
	*directory.Change
	err       error
	name      catalog.Name
	condition *match.Matcher

	draft     draft
	mods      []directory.Mod
	newRDN    catalog.RDN
	newParent catalog.Name
}

// Prepare returns r with the work done that needs only the schema. Judge does it again if the schema has changed.
func Prepare(c *catalog.Catalog, r Request) Request {
	p := &prepared{schema: c.Schema}
	if r.prepared = p; !c.Founded() {
		p.schema = nil // Its names were not placed under a suffix.
		return r
	}
	if p.err = checkLimits(r.Changes); p.err != nil {
		return r
	}
	if p.author, p.err = c.Author(r.Author); p.err != nil {
		return r
	}
	p.steps = make([]step, len(r.Changes))
	for i := range r.Changes {
		s := &p.steps[i]
		s.Change = &r.Changes[i]
		if s.err = s.prepare(c, licence{imported: r.Import || r.Reversal != nil, relaxed: r.Relax, reverses: r.Reversal != nil}); s.err != nil {
			p.steps = p.steps[:i+1]
			break
		}
		p.provisional = p.provisional || slices.ContainsFunc(s.Attributes, c.RestsOnProvisional) ||
			slices.ContainsFunc(s.mods, func(m directory.Mod) bool { return c.RestsOnProvisional(m.Attribute) })
	}
	return r
}

func checkLimits(changes []directory.Change) error {
	whole := directory.CheckLimits(changes...)
	if whole == nil {
		return nil
	}
	for i, change := range changes {
		if err := directory.CheckLimits(change); err != nil {
			return blame(err, i, change.DN)
		}
	}
	return whole
}

func (s *step) prepare(c *catalog.Catalog, l licence) (err error) {
	if s.name, err = c.ParseName(s.DN); err != nil {
		return err
	}
	// OpenLDAP looks at each attribute by itself before it looks at the entry's place.
	var forbidden error
	switch s.Op {
	case directory.OpAdd:
		if s.draft, forbidden, err = gather(c, s.Attributes, l); err == nil && l.imported {
			s.draft.openGlue()
		}
	case directory.OpModify:
		s.mods, forbidden, err = prepareMods(c, s.Mods, l)
	}
	switch {
	case err != nil:
		return err
	case len(s.name.DN) == 0 && s.Op == directory.OpAdd:
		return directory.ErrEntryExists.Errorf("the empty DN is the root, which always exists")
	case s.name.Path == nil:
		return directory.ErrUnwilling.Errorf("the name is outside the suffix %s", c.Suffix())
	case forbidden != nil:
		return forbidden
	}
	if s.Condition != "" {
		parsed, err := filter.Parse(s.Condition)
		if err != nil {
			return err
		}
		if s.condition, err = match.Compile(parsed, c.Schema); err != nil {
			return err
		}
	}
	switch s.Op {
	case directory.OpAdd:
		err = s.draft.complete(c, s.name.DN.RDN())
	case directory.OpRename:
		err = s.prepareRename(c)
	case directory.OpModify, directory.OpDelete:
	default:
		err = directory.ErrProtocol.Errorf("unknown operation %d", s.Op)
	}
	return err
}

// prepareMods returns mods in stored form. forbidden refuses the first that only the server may make.
func prepareMods(c *catalog.Catalog, given []directory.Mod, l licence) (mods []directory.Mod, forbidden, _ error) {
	mods = make([]directory.Mod, len(given))
	for i, mod := range given {
		kind, values, err := checkMod(c, mod)
		if err != nil {
			return nil, nil, err
		}
		if forbidden == nil && !l.allowsInModify(c, kind) {
			forbidden = errReadOnly(kind)
		}
		mods[i] = directory.Mod{Op: mod.Op, Attribute: directory.Attribute{Name: kind.Name, Values: values}}
	}
	return mods, forbidden, checkMods(mods)
}

// checkMod checks all that needs no entry, and returns the values in stored form.
func checkMod(c *catalog.Catalog, mod directory.Mod) (kind *catalog.Kind, values []string, err error) {
	if kind, err = writableKind(c, mod.Name); err == nil {
		err = checkName(kind, mod)
	}
	switch {
	case err != nil:
	case mod.Op < directory.ModAdd || mod.Op > directory.ModIncrement:
		err = directory.ErrProtocol.Errorf("unknown modification %d of %s", mod.Op, kind.Name)
	case mod.Op == directory.ModAdd && len(mod.Values) == 0:
		err = errNoValues(kind)
	case mod.Op == directory.ModIncrement && len(mod.Values) != 1:
		err = directory.ErrProtocol.Errorf("an increment of %s needs exactly one value", kind.Name)
	case mod.Op == directory.ModIncrement && (!kind.Comparable() || kind.Type.Equality().Name() != "integerMatch"):
		err = directory.ErrConstraint.Errorf("%s is not an integer, so it cannot be incremented", kind.Name)
	default:
		values, err = canonical(kind, mod.Values)
	}
	switch {
	case err != nil:
	case mod.Op != directory.ModDelete && len(values) > 1 && kind.Type.SingleValue():
		err = directory.ErrConstraint.Errorf("%s takes only one value", kind.Name)
	default:
		values, err = distinct(kind, values, mod.Op == directory.ModDelete)
	}
	return kind, values, err
}

func writableKind(c *catalog.Catalog, name string) (*catalog.Kind, error) {
	kind, err := c.SharedKind(name)
	if err == nil && kind.Options != "" && kind.Type.Name() == catalog.ObjectClass {
		err = directory.ErrUnknownAttribute.Errorf("objectClass takes no options")
	}
	return kind, err
}

func errNoValues(kind *catalog.Kind) error {
	return directory.ErrProtocol.Errorf("%s has no values to add", kind.Name)
}

func errReadOnly(kind *catalog.Kind) error {
	return directory.ErrConstraint.Errorf("%s is maintained by the server and cannot be written", kind.Name)
}

// canonical checks values, and returns their stored forms. A single value that stays as it is shares its list.
func canonical(kind *catalog.Kind, values []string) (stored []string, _ error) {
	for _, value := range values {
		form, err := kind.Type.Canonical(value)
		switch {
		case err != nil:
			return nil, err
		case len(values) == 1 && form == value:
			return slices.Clip(values), nil
		}
		stored = append(slices.Grow(stored, len(values)-len(stored)), form)
	}
	return stored, nil
}

// distinct refuses a value that comes twice, or drops it in place if that is tolerated.
func distinct(kind *catalog.Kind, values []string, tolerate bool) ([]string, error) {
	if len(values) < 2 {
		return values, nil
	}
	seen, kept := make(map[string]bool, len(values)), values[:0]
	for i, value := range values {
		normal, err := kind.Normal(value)
		switch {
		case err != nil:
			return nil, err
		case !seen[normal]:
			seen[normal], kept = true, append(kept, value)
		case !tolerate:
			return nil, directory.ErrValueExists.Errorf("%s is given %s twice", kind.Name, kind.Mention(i, value))
		}
	}
	return kept, nil
}
