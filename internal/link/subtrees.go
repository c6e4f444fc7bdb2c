package link

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

// Of a subtree that is renamed or moved, OpenLDAP sends only the top, and not even that if it fails the filter.

// syncFilter returns the filter to follow by. With OpenLDAP it takes in the entries that have children.
func (f *follower) syncFilter() (string, error) {
	if f.withParents = f.source.Link.Filter != nil && !f.schemas.repnode(); !f.withParents {
		return f.link.Definition.Filter, nil
	}
	own, err := filter.Parse(f.link.Definition.Filter)
	parents := match.Equal(catalog.HasSubordinates, "TRUE")
	return filter.Filter{Kind: filter.Or, Children: []filter.Filter{own, parents}}.String(), err
}

func hasChildren(e directory.Entry) bool { return e.Value(catalog.HasSubordinates) == "TRUE" }

func (f *follower) onlyAParent(e directory.Entry) bool {
	return f.withParents && hasChildren(e) && f.source.Link.Filter.MatchEntry(e) != match.True
}

// noteParent deals with an entry that has come only for its children, whose names may have changed.
func (f *follower) noteParent(u layout.UUID) {
	if f.refresh == nil || !f.refresh.whole {
		f.distrust()
		return
	}
	// It may match by an attribute that the bind name cannot read, and must then be held back.
	f.fetch.note(&f.fetch.entries, u)
}

// noteDeparture notices a top that has been moved out of the link's base: its delete has the new name.
func (f *follower) noteDeparture(dn string) {
	if normal, err := f.settings.Normal(dn); f.withParents && err == nil && normal != "" && !names.Within(normal, f.link.Base) {
		f.distrust()
	}
}

// noteChildren notices the top of a subtree that may have been moved into scope.
func (f *follower) noteChildren(c feed.Change) error {
	if c.Kind != feed.Put || !hasChildren(c.Entry) || f.refresh != nil && f.refresh.whole {
		return nil
	}
	if f.refresh != nil {
		if here, err := f.refresh.inventory.Holds(c.UUID); here || err != nil {
			return err
		}
	}
	f.fetch.note(&f.fetch.parents, c.UUID)
	return nil
}
