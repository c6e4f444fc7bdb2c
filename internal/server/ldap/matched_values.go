package ldap

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const (
	oidMatchedValues = "1.2.826.0.1.3344810.2.3"
	// maxValueTests keeps the work for each value small, since every test may look at it.
	maxValueTests = 64
)

// valuesFilter is the matched values control (RFC 3876). It only takes away from what the client may see.
type valuesFilter struct {
	schema *schema.Schema
	items  []*match.Item
}

func (s *search) valuesFilter() (*valuesFilter, error) {
	c := s.op.control(oidMatchedValues)
	if c == nil {
		return nil, nil
	}
	var tests []filter.Filter
	err := parseValue(c.OID, c.Value, func(p *wire.Parser) {
		for list := p.Enter(wire.TagSequence); list.More() && len(tests) <= maxValueTests; {
			tests = append(tests, list.Filter())
		}
	})
	if err != nil {
		return nil, err
	}
	if len(tests) > maxValueTests {
		return nil, directory.ErrLimitExceeded.Errorf("the matched values control has more than the limit of %d tests", maxValueTests)
	}
	f := &valuesFilter{schema: s.view.Schema}
	for _, test := range tests {
		if test.Kind <= filter.Not {
			return nil, directory.ErrProtocol.Errorf("the matched values control takes no &, | or !")
		}
		matcher, err := match.Compile(test, f.schema)
		if err != nil {
			return nil, err
		}
		if matcher.Item != nil {
			f.items = append(f.items, matcher.Item)
		}
	}
	return f, nil
}

// apply returns e with only the values that pass a test. It leaves e's own slices alone, which others may share.
func (f *valuesFilter) apply(ctx context.Context, e directory.Entry) (directory.Entry, error) {
	narrowed := directory.Entry{DN: e.DN}
	for _, a := range e.Attributes {
		tests := f.testsOf(a.Name)
		if len(tests) == 0 {
			continue
		}
		var kept []string
		for _, value := range a.Values {
			if err := ctx.Err(); err != nil {
				return narrowed, err
			}
			if slices.ContainsFunc(tests, func(test *match.Item) bool { return test.Matches(value) }) {
				kept = append(kept, value)
			}
		}
		if len(kept) > 0 {
			narrowed.Attributes = append(narrowed.Attributes, directory.Attr(a.Name, kept...))
		}
	}
	return narrowed, nil
}

func (f *valuesFilter) testsOf(attribute string) []*match.Item {
	d, err := f.schema.Describe(attribute)
	return slices.DeleteFunc(slices.Clone(f.items), func(item *match.Item) bool { return err != nil || !item.Selects(d) })
}
