package undo

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/history"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// partsOf returns the parts on which a later change clashes with a difference: its values, in order, or else its whole
// attribute. That is so where there is one value, and for secrets: an old password must not join a new one.
func (t *trial) partsOf(d history.Difference) (parts []part) {
	if kind, err := t.Catalog.SharedKind(d.Name); err != nil || kind.Type.SingleValue() || kind.Type.Secret() || !kind.Comparable() {
		return []part{{attribute: d.Name, whole: true}}
	}
	for _, value := range slices.Concat(d.Removed, d.Added) {
		parts = append(parts, valuePart(t.Catalog, d.Name, value))
	}
	return parts
}

// unclashed splits what is wanted of a step. Values that were only added, or only removed,
// count one by one. Where some have taken the place of others, they count together.
func (t *trial) unclashed(r *record) (free []history.Difference, clashes []Clash) {
	trail := t.trails[r.UUID]
	if trail.endsWith(r) {
		return r.wanted, nil
	}
	for _, d := range r.wanted {
		parts, rest := t.partsOf(d), history.Difference{Name: d.Name}
		var later *layout.Step
		for i, p := range parts {
			switch obstacle := trail.obstacle(r, p); {
			case obstacle != nil:
				later = obstacle
			case i < len(d.Removed):
				rest.Removed = append(rest.Removed, d.Removed[i])
			default:
				rest.Added = append(rest.Added, d.Added[i-len(d.Removed)])
			}
		}
		if later == nil {
			free = append(free, d)
			continue
		}
		clashes = append(clashes, Clash{Step: r.Step, Attribute: d.Name, Reason: "the same values have been changed since", Later: later})
		if !parts[0].whole && (len(d.Removed) == 0 || len(d.Added) == 0) {
			free = append(free, rest)
		}
	}
	return free, clashes
}

// modification returns the modify that takes back some differences of r. lacking reports a value that does not come back.
func (t *trial) modification(r *record, e tree.Entry, node *tree.Node, differences []history.Difference) (a Action, lacking bool, err error) {
	a.Change = directory.Modify(node.DN)
	for _, d := range differences {
		in := t.restoredValues(d.Name, d.Removed)
		out, err := t.presentValues(r, d.Name, d.Added)
		if lacking = lacking || len(in) < len(d.Removed); err == nil {
			err = t.exchange(&a, e, d.Name, out, in)
		}
		if err != nil {
			return a, false, err
		}
	}
	return a, lacking, nil
}

// exchange adds to a modify of e the steps after which an attribute lacks some values, and has others in their very spelling.
func (t *trial) exchange(a *Action, e tree.Entry, name string, out, in []string) error {
	kind, err := t.Catalog.SharedKind(name)
	if err != nil {
		return err
	}
	attribute := layout.Attribute{Name: name}
	if i := e.Find(name); i >= 0 {
		attribute = e.Attributes[i]
	}
	gone, fresh, err := t.compare(e.ID, attribute, kind, out, in)
	if err != nil || len(gone)+len(fresh) == 0 {
		return err
	}
	replaces := !kind.Comparable() || len(gone) == attribute.Len() && len(gone) > 0 && len(fresh) > 0
	if a.pinned = a.pinned || replaces || attribute.Len() == 0 || kind.Type.Secret(); replaces {
		values, err := t.Values(e.ID, attribute)
		isGone := setOf(gone)
		kept := slices.DeleteFunc(slices.Clone(values), func(value string) bool { return isGone[value] })
		a.Mods = append(a.Mods, directory.ReplaceValues(name, append(kept, fresh...)...))
		return err
	}
	if len(gone) > 0 {
		a.Mods = append(a.Mods, directory.DeleteValues(name, gone...))
	}
	if len(fresh) > 0 {
		a.Mods = append(a.Mods, directory.AddValues(name, fresh...))
	}
	return nil
}

// compare returns the stored values that must go, and those that must come.
func (t *trial) compare(id layout.ID, attribute layout.Attribute, kind *catalog.Kind, out, in []string) (gone, fresh []string, _ error) {
	seen := make(map[string]bool, len(in)+len(out))
	for i, value := range slices.Concat(in, out) {
		normal, err := kind.Normal(value)
		if err != nil {
			return nil, nil, err
		} else if seen[normal] {
			continue
		}
		seen[normal] = true
		stored, present, err := t.Lookup(id, attribute, normal)
		switch wanted := i < len(in); {
		case err != nil:
			return nil, nil, err
		case wanted && present && stored == value:
			continue
		case wanted:
			fresh = append(fresh, value)
		}
		if present {
			gone = append(gone, stored)
		}
	}
	return gone, fresh, nil
}

func setOf(values []string) map[string]bool {
	set := make(map[string]bool, len(values))
	for _, value := range values {
		set[value] = true
	}
	return set
}
