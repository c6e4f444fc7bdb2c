package merge

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/refer"
)

// OpenLDAP's refint updates references a while after their entry has gone, and tells no consumer.
// A version that it sends in between brings a name back that has just been repaired here. So
// entries with references to nobody are fetched again later, and take over what it has done.

func (m *merger) isReference(attribute string) bool {
	return slices.ContainsFunc(m.Catalog.References(), func(k catalog.Kind) bool { return k.Name == attribute && names.HeldBy(k.Type) })
}

// noteDangling does nothing under a filter, where most of what is missing lives on, or without CSNs to tell versions by.
func (m *merger) noteDangling(u layout.UUID) {
	if list := m.outcome.Dangling; m.Link.Filter == nil && !m.Unstamped && (len(list) == 0 || list[len(list)-1] != u) {
		m.outcome.Dangling = append(m.outcome.Dangling, u)
	}
}

// dangles reports whether a value names an entry that the link would have brought, if there were one.
func (m *merger) dangles(value string) (bool, error) {
	normal, malformed := m.Catalog.Normal(value)
	if malformed != nil || !m.Link.Holds(normal) {
		return false, nil //nolint:nilerr // A uniqueMember with a UID is no DN.
	}
	id, err := m.Named(normal)
	return id == layout.Root, err
}

// mend takes over the provider's updates of one entry's references, if that is still the same version.
func (m *merger) mend(c feed.Change) error {
	own, err := m.byUUID(c.UUID)
	if err != nil || own.node == nil {
		return err
	}
	var mods []directory.Mod
	for _, a := range own.Attributes {
		if !m.isReference(a.Name) {
			continue
		}
		gone, come, left, err := m.compareReferences(own, a, c.Entry.Values(a.Name))
		if err != nil {
			return err
		}
		if csn.Original(own.at) != csn.Original(c.CSN) {
			left, gone = left || len(gone) > 0, nil
		}
		if left {
			m.noteDangling(c.UUID)
		}
		// Without a name that is gone there, nothing shows that the provider updates references at all.
		if len(gone) > 0 && len(come) > 0 {
			mods = append(mods, directory.AddValues(a.Name, come...))
		}
		if len(gone) > 0 {
			mods = append(mods, directory.DeleteValues(a.Name, gone...))
		}
	}
	if len(mods) == 0 {
		return nil
	}
	m.outcome.Mended = true
	return m.amendValues(own, refer.Rewrite{ID: own.ID, Mods: mods})
}

// compareReferences returns the values that name nobody and that the provider has dropped, those
// that only it has and that name somebody, and whether any are left that name nobody.
func (m *merger) compareReferences(own local, a layout.Attribute, theirs []string) (gone, come []string, left bool, _ error) {
	kind, err := m.Catalog.Kind(a.Name)
	if err != nil {
		return nil, nil, false, err
	}
	only := make(map[string]string, len(theirs))
	for _, value := range theirs {
		if normal, malformed := kind.Normal(value); malformed == nil {
			only[normal] = value
		}
	}
	err = m.EachValue(own.ID, a, func(value string) error {
		normal, err := kind.Normal(value)
		if err != nil {
			return err
		}
		_, shared := only[normal]
		delete(only, normal)
		dangles, err := m.dangles(value)
		if left = left || dangles && shared; dangles && !shared {
			gone = append(gone, value)
		}
		return err
	})
	for _, value := range only {
		var dangles bool
		if err == nil {
			dangles, err = m.dangles(value)
		}
		if stored, malformed := kind.Type.Canonical(value); malformed == nil && !dangles {
			come = append(come, stored)
		}
	}
	slices.Sort(come)
	return gone, come, left, err
}
