package search

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// subject is an entry being matched or rendered. It reads spilled values and
// computes derived ones only when they are asked for.
type subject struct {
	*reader
	entry tree.Entry
	node  *tree.Node
	// visible is nil if all attributes are.
	visible func(schema.Description) bool
	// withLogins holds the attributes as they show, once that has been worked out.
	withLogins []layout.Attribute
	// urls holds those of a dynamic group, once they have been parsed.
	urls []match.URL
	// deferred is what render has left for a Match.
	deferred []*tree.ValueRuns
	// failure keeps the first error of Test, which cannot return one.
	failure error
}

func (s *subject) compute(name string) (values []string, _ error) {
	switch name {
	case catalog.EntryUUID:
		values = []string{s.entry.UUID.String()}
	case catalog.EntryCSN:
		values = []string{s.entry.CSN.String()}
	case catalog.EntryDN:
		values = []string{s.node.DN}
	case catalog.SubschemaSubentry:
		values = []string{"cn=Subschema"}
	case catalog.HasSubordinates:
		if has, err := s.HasChildren(s.entry.ID); !has {
			return []string{"FALSE"}, err
		}
		values = []string{"TRUE"}
	case catalog.ContextCSN:
		if s.entry.Parent == layout.Root {
			values = csn.Texts(s.Ledger.Suffix(s.Head.Context))
		} else if s.Ledger != nil {
			values = csn.Texts(s.Ledger.Subordinate(s.node.Normal()))
		}
	case catalog.MemberOf:
		return s.memberOf()
	}
	return values, nil
}

func (s *subject) sees(d schema.Description) bool { return s.visible == nil || s.visible(d) }

func (s *subject) matches(m *match.Matcher) (bool, error) {
	result := m.Match(s)
	return result == match.True && s.failure == nil, s.failure
}

// DN implements match.Entry.
func (s *subject) DN() string { return s.node.DN }

// Test implements match.Entry. A hidden subtype counts as absent, since
// Undefined would give away that the entry has it.
func (s *subject) Test(item *match.Item) match.Result {
	if s.failure != nil || item.Attribute.Type != nil && !s.sees(item.Attribute) {
		return match.Undefined
	}
	var matches bool
	var err error
	for _, test := range [...]func(*subject, *match.Item) (bool, error){(*subject).testStored, (*subject).testComputed, (*subject).testMembers} {
		if matches, err = test(s, item); matches || err != nil {
			break
		}
	}
	s.failure = cmp.Or(s.failure, err)
	if matches {
		return match.True
	}
	return match.False
}

// attributes returns the stored attributes. If operational ones matter, the entry's logins show in them.
func (s *subject) attributes(operational bool) ([]layout.Attribute, error) {
	switch {
	case !operational || s.entry.Logins == "" || s.replicated:
		return s.entry.Attributes, nil
	case s.withLogins != nil:
		return s.withLogins, nil
	}
	a, err := s.Account(s.entry)
	if err != nil {
		return nil, err
	}
	s.withLogins = slices.Clone(s.entry.Attributes)
	for _, shown := range a.Shown() {
		name := s.Catalog.StoredName(shown.Name)
		s.withLogins = slices.DeleteFunc(s.withLogins, func(a layout.Attribute) bool { return a.Name == name })
		if len(shown.Values) > 0 {
			s.withLogins = append(s.withLogins, layout.Attribute{Name: name, Values: shown.Values})
		}
	}
	return s.withLogins, nil
}

func (s *subject) testStored(item *match.Item) (bool, error) {
	attributes, err := s.attributes(item.Attribute.Type == nil || item.Attribute.Type.Operational())
	if err != nil {
		return false, err
	}
	for i := range attributes {
		a := &attributes[i]
		kind, err := s.Catalog.SharedKind(a.Name)
		if err != nil {
			return false, err
		}
		if !item.Selects(kind.Description) || !s.sees(kind.Description) {
			continue
		}
		if item.Kind == filter.Present || slices.ContainsFunc(a.Values, item.Matches) {
			return true, nil
		}
		if a.Spilled > 0 {
			if matches, err := s.testSpilled(item, *a, kind); matches || err != nil {
				return matches, err
			}
		}
	}
	return false, nil
}

func (s *subject) testSpilled(item *match.Item, a layout.Attribute, kind *catalog.Kind) (bool, error) {
	if item.Kind == filter.Equal && item.Indexes(kind.Type) {
		for _, key := range item.Keys {
			if _, found, err := s.Lookup(s.entry.ID, a, string(key)); found || err != nil {
				return found, err
			}
		}
		return false, nil
	}
	for value, err := range s.Spilled(s.entry.ID, a.Name) {
		if err != nil || item.Matches(value.Text) {
			return err == nil, err
		}
	}
	return false, nil
}

func (s *subject) testComputed(item *match.Item) (bool, error) {
	for _, kind := range s.Catalog.Computed() {
		if !item.Selects(kind.Description) || !s.sees(kind.Description) {
			continue
		}
		if group, chained := s.groupIn(item, kind); group != "" {
			if member, err := s.isMember(group, chained); member || err != nil {
				return member, err
			}
			continue
		}
		if values, err := s.compute(kind.Name); err != nil || slices.ContainsFunc(values, item.Matches) {
			return err == nil, err
		}
	}
	return false, nil
}
