package merge

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// place is where an entry hangs in the tree.
type place struct {
	parent layout.ID
	// name is the normalised RDN, and rdn the one that is shown.
	name, rdn string
}

// placeOf returns the place of a name below its parent.
func placeOf(name catalog.Name, parent layout.ID) place {
	if parent == layout.Root {
		return place{parent, name.Path[0], name.DN.String()}
	}
	return place{parent, name.Path[len(name.Path)-1], name.DN.RDN().String()}
}

func parentOf(name catalog.Name) catalog.Name {
	return catalog.Name{DN: name.DN.Parent(), Path: name.Path[:len(name.Path)-1]}
}

// findPlace gives v its place, unless it has to wait for its parent.
func (m *merger) findPlace(c *incoming, v *version, force bool) (waits bool, err error) {
	var parent layout.ID
	switch {
	case len(c.name.Path) == 1:
	case c.Parent != layout.UUID{}:
		parent, waits, err = m.parentByUUID(c, v, force)
	default:
		parent, waits, err = m.parentByName(c, force)
	}
	v.place = placeOf(c.name, parent)
	return waits, err
}

func (m *merger) parentByUUID(c *incoming, v *version, force bool) (_ layout.ID, waits bool, _ error) {
	if force {
		if err := m.forcePut(c.Parent); err != nil {
			return 0, false, err
		}
	}
	if id, err := m.WithUUID(c.Parent); id != layout.Root || err != nil || !force {
		return id, id == layout.Root, err
	}
	b, buried, err := m.pastRemoval(c.Parent, "")
	if err != nil {
		return 0, false, err
	}
	name := parentOf(c.name)
	if !buried || b.via != 0 || m.SID == 0 {
		id, err := m.ensure(name, m.placeholder)
		return id, false, err
	}
	// The parent was deleted. It returns as glue, unless its name has passed to another entry.
	id, err := m.ensure(parentOf(name), func(at place) (version, error) {
		return glue(uuid.New(), m.fresh(c.CSN), at, m.Catalog), nil
	})
	if err != nil {
		return 0, false, err
	}
	holder, err := m.holder(placeOf(name, id))
	if err != nil {
		return 0, false, err
	}
	if holder.node != nil && !holder.Placeholder() {
		v.at = m.amend(v.at)
		return holder.ID, false, nil
	}
	if err := m.arrive(glue(c.Parent, m.amend(b.at), placeOf(name, id), m.Catalog)); err != nil {
		return 0, false, err
	}
	id, err = m.WithUUID(c.Parent)
	return id, false, err
}

func (m *merger) parentByName(c *incoming, force bool) (_ layout.ID, waits bool, _ error) {
	if force {
		if err := m.force(m.Backlog.above(c.normal)); err != nil {
			return 0, false, err
		}
	}
	name := parentOf(c.name)
	node, steps, err := m.Descend(name.Path)
	if err != nil || steps == len(name.Path) {
		return node.ID, false, err
	}
	if !m.Peer && c.normal != m.Link.Base {
		if !force {
			return 0, true, nil
		}
		if id, err := m.renamedHere(c.normal); id != layout.Root || err != nil {
			return id, false, err
		}
	}
	id, err := m.ensure(name, m.placeholder)
	return id, false, err
}

// renamedHere finds the parent of a name that the provider uses because it has not heard of a rename yet.
func (m *merger) renamedHere(normal string) (layout.ID, error) {
	if m.SID == 0 || m.Polled {
		return layout.Root, nil
	}
	for pair, err := range kv.Walk(m.KV, layout.Moves.Since(m.Seen.Get(m.SID))) {
		if err != nil {
			return 0, err
		}
		version, err := layout.KeyVersion(pair.Key)
		if err != nil {
			return 0, err
		}
		move, err := layout.DecodeMove(pair.Value)
		if err != nil {
			return 0, err
		}
		if names.Within(normal, move.Normal) {
			m.Backlog.alias(move.Normal, version.UUID)
		}
	}
	rdns := strings.Split(normal, ",")[1:]
	for i := range rdns {
		id, err := m.WithUUID(m.Backlog.aliases[strings.Join(rdns[i:], ",")])
		for _, name := range slices.Backward(rdns[:i]) {
			if err == nil && id != layout.Root {
				id, err = m.Child(id, name)
			}
		}
		if err != nil || id != layout.Root {
			return id, err
		}
	}
	return layout.Root, nil
}

// ensure returns the entry with a name, and fills in whatever is missing on the way to it.
func (m *merger) ensure(name catalog.Name, filler func(place) (version, error)) (layout.ID, error) {
	node, steps, err := m.Descend(name.Path)
	if err != nil || steps == len(name.Path) {
		return node.ID, err
	}
	parent, err := m.ensure(parentOf(name), filler)
	if err != nil {
		return 0, err
	}
	v, err := filler(placeOf(name, parent))
	if err == nil {
		err = m.write(v, local{})
	}
	m.emptied = append(m.emptied, m.NewestID)
	return m.NewestID, err
}

// placeholder takes its UUID from its name, so that groups which need the same one are equal.
func (m *merger) placeholder(at place) (version, error) {
	parent, err := m.Parent(at.parent)
	if err != nil {
		return version{}, err
	}
	u := uuid.NewSHA1(uuid.NameSpaceX500, []byte(at.name+","+parent.Normal()))
	if taken, err := m.WithUUID(u); err != nil {
		return version{}, err
	} else if taken != layout.Root {
		u = uuid.New()
	}
	return glue(u, directory.CSN{}, at, m.Catalog), nil
}

// glue returns an entry that has nothing but its name. extensibleObject lets it keep the naming values.
func glue(u layout.UUID, stamp directory.CSN, at place, c *catalog.Catalog) version {
	attributes := []layout.Attribute{{Name: catalog.ObjectClass, Values: []string{"top", tree.GlueClass, "extensibleObject"}}}
	dn, _ := c.Schema.ParseDN(at.rdn) // It has been parsed before.
	for _, ava := range dn.RDN() {
		if i := slices.IndexFunc(attributes, func(a layout.Attribute) bool { return a.Name == ava.Type }); i >= 0 {
			attributes[i].Values = append(attributes[i].Values, ava.Value)
		} else {
			attributes = append(attributes, layout.Attribute{Name: ava.Type, Values: []string{ava.Value}})
		}
	}
	return version{u, stamp, append(attributes, layout.Attribute{Name: catalog.StructuralClass, Values: []string{tree.GlueClass}}), at, nil}
}
