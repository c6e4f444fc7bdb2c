package search

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// Probe tests and renders single entries as a search would, for a caller that finds them by itself.
type Probe struct {
	reader  *reader
	matcher *match.Matcher
	wanted  wanted
}

// Probe returns the probe of a selection's filter, attributes and visibility. It leaves out what
// changes without a new CSN: logins, dynamic members, and from "+" the derived attributes.
func (s Source) Probe(selection Selection) (Probe, error) {
	matcher, err := match.Compile(selection.Filter, s.Catalog.Schema)
	r := &reader{Source: s, ctx: context.Background(), visibility: selection.Visibility, replicated: true}
	return Probe{r, matcher, s.wanted(selection.Attributes, false)}, err
}

// Sees reports whether an entry with this normalised DN could be visible.
func (p Probe) Sees(normal string) bool {
	if p.reader.visibility == nil {
		return true
	}
	visible, _ := p.reader.visibility(normal, nil)
	return visible
}

// Visible reports whether e is.
func (p Probe) Visible(e tree.Entry, node *tree.Node) (bool, error) {
	return p.reader.subject(e, node).screen()
}

// Matches reports whether e is visible and passes the filter.
func (p Probe) Matches(e tree.Entry, node *tree.Node) (bool, error) {
	s := p.reader.subject(e, node)
	if visible, err := s.screen(); !visible {
		return false, err
	}
	return s.matches(p.matcher)
}

// Readable returns the test of which attributes of an entry that Matches are visible.
func (p Probe) Readable(e tree.Entry, node *tree.Node) (func(schema.Description) bool, error) {
	s := p.reader.subject(e, node)
	_, err := s.screen()
	visible := s.visible
	return func(d schema.Description) bool { return visible == nil || visible(d) }, err
}

// Render returns the selected attributes of an entry that Matches, but for those with some stored names.
func (p Probe) Render(e tree.Entry, node *tree.Node, except ...string) (directory.Entry, error) {
	s := p.reader.subject(e, node)
	if _, err := s.screen(); err != nil {
		return directory.Entry{}, err
	}
	if len(except) > 0 {
		rest := *e.Entry
		rest.Attributes = slices.DeleteFunc(slices.Clone(e.Attributes), func(a layout.Attribute) bool { return slices.Contains(except, a.Name) })
		s.entry.Entry = &rest
	}
	return s.render(&p.wanted)
}
