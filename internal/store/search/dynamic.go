package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// The class of a dynamic group, and the attribute that selects its members.
const (
	DynamicClass = "groupOfURLs"
	MemberURL    = "memberURL"
)

type dynamicGroup struct {
	id   layout.ID
	urls []match.URL
}

func (r *reader) dynamicGroups() ([]dynamicGroup, error) {
	if !r.dynamic {
		return nil, nil
	}
	memo := cmp.Or(r.Memo, new(Memo))
	if found := memo.dynamic.Load(); found != nil {
		return *found, nil
	}
	found, err := r.findDynamicGroups()
	if err == nil {
		memo.dynamic.Store(new(found))
	}
	return found, err
}

func (r *reader) findDynamicGroups() (found []dynamicGroup, _ error) {
	all := Selection{Filter: match.Equal(catalog.ObjectClass, DynamicClass), Attributes: []string{"1.1"}}
	for m, err := range r.Select(r.ctx, all) {
		var e tree.Entry
		if err == nil {
			e, err = r.Load(m.node.ID)
		}
		var urls []match.URL
		if err == nil {
			urls, err = r.urlsOf(e)
		}
		if err != nil {
			return nil, err
		}
		found = append(found, dynamicGroup{e.ID, urls})
	}
	return found, nil
}

// urlsOf passes over the values that select no members.
func (s Source) urlsOf(e tree.Entry) (urls []match.URL, err error) {
	err = s.EachValueOfType(e, s.Catalog.StoredName(MemberURL), func(value string) error {
		if url, unfit := match.ParseURL(s.Catalog.Schema, value); unfit == nil {
			urls = append(urls, url)
		}
		return nil
	})
	return urls, err
}

func (s *subject) ownURLs() (_ []match.URL, err error) {
	if s.urls == nil {
		s.urls, err = s.urlsOf(s.entry)
	}
	return s.urls, err
}

func (s *subject) isDynamic() bool { return s.dynamic && s.HasClass(s.entry, DynamicClass) }

func (s *subject) seesMembers() bool {
	return s.sees(schema.Description{Type: s.Catalog.Schema.Attribute(catalog.Member)})
}

// showsDynamic reports whether the group's dynamic members count for memberOf.
func (g *group) showsDynamic() bool {
	return !g.hidden && g.isDynamic() && g.seesMembers() && !g.Catalog.Safeguards().GetDynamicMembersOnly()
}

// candidate returns the entry with a normalised DN as a URL sees it, or nil if it is absent or hidden.
func (r *reader) candidate(normalDN string) (*subject, error) {
	e, node, err := r.ByName(normalDN)
	if node == nil {
		return nil, err
	}
	s := r.static().subject(e, node)
	if visible, err := s.screen(); !visible {
		return nil, err
	}
	return s, nil
}

func (s *subject) selectedBy(urls []match.URL) (bool, error) {
	for _, url := range urls {
		if url.Reaches(s.node.Normal()) {
			if matches, err := s.matches(url.Matcher); matches || err != nil {
				return matches, err
			}
		}
	}
	return false, nil
}

// selects reports whether the URLs of a dynamic group select the entry with a normalised DN.
func (s *subject) selects(normalDN string) (bool, error) {
	candidate, err := s.candidate(normalDN)
	if candidate == nil {
		return false, err
	}
	urls, err := s.ownURLs()
	if err != nil {
		return false, err
	}
	return candidate.selectedBy(urls)
}

// selecting returns the dynamic groups that select the entry with a normalised DN.
func (r *reader) selecting(normalDN string) (groups []*group, _ error) {
	all, err := r.dynamicGroups()
	if len(all) == 0 || r.Catalog.Safeguards().GetDynamicMembersOnly() {
		return nil, err
	}
	candidate, err := r.candidate(normalDN)
	if candidate == nil {
		return nil, err
	}
	for _, dynamic := range all {
		if selected, err := candidate.selectedBy(dynamic.urls); err != nil {
			return nil, err
		} else if !selected {
			continue
		}
		g, err := r.group(dynamic.id)
		if err != nil {
			return nil, err
		}
		if g.showsDynamic() {
			groups = append(groups, g)
		}
	}
	return groups, nil
}

// eachSelected visits the entries that the URLs of a dynamic group select, each once, until visit reports true.
func (s *subject) eachSelected(visit func(*tree.Node) bool) (done bool, _ error) {
	urls, err := s.ownURLs()
	seen := map[layout.ID]bool{}
	for i := 0; i < len(urls) && err == nil && !done; i++ {
		r := &run{reader: s.static(), Selection: Selection{Scope: urls[i].Scope}, matcher: urls[i].Matcher, oneOfMany: true}
		r.yield = func(m Match, _ error) bool {
			done = !seen[m.node.ID] && visit(m.node)
			seen[m.node.ID] = true
			return !done
		}
		err = r.searchAt(urls[i].Base)
	}
	if done {
		return true, nil
	}
	return false, err
}

// searchAt searches below a normalised DN, if there is such an entry, though it may be hidden.
func (r *run) searchAt(normalDN string) error {
	e, node, err := r.ByName(normalDN)
	if node == nil {
		return err
	}
	r.current.entry, r.base = e, node
	if r.unindexed {
		return r.walk(place{})
	}
	return r.search(place{})
}

// valuesOf returns the values of one of the entry's attributes, with the dynamic members among those of member.
func (s *subject) valuesOf(a layout.Attribute) ([]string, error) {
	values, err := s.Values(s.entry.ID, a)
	if err != nil || a.Name != catalog.Member || !s.isDynamic() {
		return values, err
	}
	return s.withSelected(a, slices.Clip(values))
}

func (s *subject) withSelected(a layout.Attribute, values []string) (_ []string, err error) {
	_, failure := s.eachSelected(func(node *tree.Node) bool {
		var listed bool
		if _, listed, err = s.Lookup(s.entry.ID, a, node.Normal()); !listed {
			values = append(values, node.DN)
		}
		return err != nil
	})
	return values, cmp.Or(err, failure)
}

// testDynamic answers an item by the entry's dynamic members.
func (s *subject) testDynamic(item *match.Item) (bool, error) {
	if !s.dynamic {
		return false, nil
	}
	member := s.Catalog.Schema.Attribute(catalog.Member)
	switch {
	case !item.Selects(schema.Description{Type: member}) || !s.isDynamic() || !s.seesMembers():
		return false, nil
	case item.Kind == filter.Equal && item.Indexes(member):
		return s.selects(string(item.Keys[0]))
	}
	return s.eachSelected(func(node *tree.Node) bool { return item.Matches(node.DN) })
}

func (r *reader) dynamicGroupIDs() (ids []layout.ID, _ error) {
	all, err := r.dynamicGroups()
	for _, g := range all {
		ids = append(ids, g.id)
	}
	return ids, err
}

// selectedBy returns the lead to the candidates of a dynamic group's URLs.
func (f finder) selectedBy(g *group) (lead, error) {
	urls, err := g.ownURLs()
	var matchers []*match.Matcher
	for _, url := range urls {
		matchers = append(matchers, url.Matcher)
	}
	return anyOf(finder{f.static(), f.first, f.held}.leadsTo(matchers)...), err
}
