package search

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/tree"
)

// Probe tests and renders single entries as a search would, for a caller that finds them by itself.
type Probe struct {
	source     Source
	matcher    *match.Matcher
	wanted     wanted
	visibility Visibility
}

// Probe returns the probe of a selection's filter, attributes and visibility. To it "+"
// means the stored operational attributes only: the others change without a new CSN.
func (s Source) Probe(selection Selection) (Probe, error) {
	matcher, err := match.Compile(selection.Filter, s.Catalog.Schema)
	p := Probe{s, matcher, s.wanted(selection.Attributes), selection.Visibility}
	p.wanted.derived = false
	return p, err
}

// Sees reports whether an entry with this normalised DN would be visible.
func (p Probe) Sees(normal string) bool {
	if p.visibility == nil {
		return true
	}
	visible, _ := p.visibility(normal)
	return visible
}

func (p Probe) subject(e tree.Entry, node *tree.Node) (_ *subject, visible bool) {
	s, visible := &subject{Source: p.source, entry: e, node: node, others: p.visibility}, true
	if p.visibility != nil {
		visible, s.visible = p.visibility(node.Normal())
	}
	return s, visible
}

// Matches reports whether e is visible and passes the filter.
func (p Probe) Matches(e tree.Entry, node *tree.Node) (bool, error) {
	s, visible := p.subject(e, node)
	if !visible {
		return false, nil
	}
	return s.matches(p.matcher)
}

// Render returns the selected attributes of an entry that Matches.
func (p Probe) Render(e tree.Entry, node *tree.Node) (directory.Entry, error) {
	s, _ := p.subject(e, node)
	return s.render(p.wanted)
}
