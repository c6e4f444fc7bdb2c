package ldapclient

import (
	"fmt"
	"iter"

	"github.com/repnode/repnode/directory/filter"
)

const (
	pagedResults = "1.2.840.113556.1.4.319"
	pageSize     = 1000
)

// Search is a search request.
type Search struct {
	Base string
	// Subtree is unset to read the base alone, and Paged set to read in pages of 1,000.
	Subtree, Paged bool
	Filter         filter.Filter
	Attributes     []string
}

// Entry is one result. It is valid until the next is read.
type Entry struct{ body elements }

// DN returns the entry's name.
func (e Entry) DN() []byte { return e.body.at(0) }

// Values yields the values of the attribute with exactly this name.
func (e Entry) Values(name string) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for attributes := e.body.at(1); len(attributes) > 0; {
			_, attribute := attributes.next()
			if string(attribute.at(0)) != name {
				continue
			}
			for values := attribute.at(1); len(values) > 0; {
				if _, value := values.next(); !yield(value) {
					return
				}
			}
		}
	}
}

// Value returns the first of the Values, or nil.
func (e Entry) Value(name string) []byte {
	for value := range e.Values(name) {
		return value
	}
	return nil
}

// Search hands each result to found. After an error of that, the connection is of no more use.
func (c *Conn) Search(s Search, found func(Entry) error) error {
	for cookie := ""; ; {
		controls, err := c.call(func(e *encoder) {
			if e.search(s); s.Paged {
				e.page(cookie)
			}
		}, found)
		if err != nil || !s.Paged {
			return err
		}
		var value elements
		for control := controls.at(0); len(control) > 0; {
			_, value = control.next()
		}
		if cookie = string(value.at(0).at(1)); cookie == "" {
			return nil
		}
	}
}

var (
	anything      = filter.Filter{Kind: filter.Present, Attribute: "objectClass"}
	allAttributes = []string{"*"}
)

// Find searches below base for a uid, and fails unless it gets the entry dn, with attributes, and no other.
func (c *Conn) Find(base, uid, dn string) error {
	var all, right int
	search := Search{Base: base, Subtree: true, Filter: filter.Filter{Kind: filter.Equal, Attribute: "uid", Value: uid}, Attributes: allAttributes}
	err := c.Search(search, func(e Entry) error {
		if all++; string(e.DN()) == dn && len(e.body.at(1)) > 0 {
			right++
		}
		return nil
	})
	if err == nil && (all != 1 || right != 1) {
		return fmt.Errorf("a search for uid=%s returned %d entries, %d of them right", uid, all, right)
	}
	return err
}

// Value returns the first value of one attribute of an entry, or "".
func (c *Conn) Value(dn, attribute string) (value string, err error) {
	err = c.Search(Search{Base: dn, Filter: anything, Attributes: []string{attribute}}, func(e Entry) error {
		value = string(e.Value(attribute))
		return nil
	})
	return value, err
}

// Count reads a whole subtree in pages, asking for one attribute selector, and returns how many entries it has.
func (c *Conn) Count(base, selector string) (count int, err error) {
	err = c.Search(Search{Base: base, Subtree: true, Paged: true, Filter: anything, Attributes: []string{selector}}, func(Entry) error {
		count++
		return nil
	})
	return count, err
}

func (e *encoder) search(s Search) {
	var scope uint16
	if s.Subtree {
		scope = 2
	}
	e.nest(tagSearch, func() {
		e.text(tagString, s.Base)
		e.number(tagEnumerated, scope)
		// No aliases, no size limit, no time limit, and values as well as names.
		e.bytes = append(e.bytes, tagEnumerated, 1, 0, tagInteger, 1, 0, tagInteger, 1, 0, tagBoolean, 1, 0)
		e.filter(s.Filter)
		e.nest(tagSequence, func() {
			for _, name := range s.Attributes {
				e.text(tagString, name)
			}
		})
	})
}

func (e *encoder) filter(f filter.Filter) {
	if f.Kind == filter.Present {
		e.text(tagPresent, f.Attribute)
		return
	}
	e.nest(tagFilter+byte(f.Kind), func() {
		switch f.Kind {
		case filter.And, filter.Or, filter.Not:
			for _, operand := range f.Children {
				e.filter(operand)
			}
		case filter.Substrings:
			e.text(tagString, f.Attribute)
			e.nest(tagSequence, func() {
				for i, pieces := range [...][]string{{f.Initial}, f.Any, {f.Final}} {
					for _, piece := range pieces {
						if piece != "" {
							e.text(tagPiece+byte(i), piece)
						}
					}
				}
			})
		case filter.Extensible:
			panic("ldapclient: no extensible filters")
		default:
			e.text(tagString, f.Attribute)
			e.text(tagString, f.Value)
		}
	})
}

func (e *encoder) page(cookie string) {
	e.nest(tagControls, func() {
		e.nest(tagSequence, func() {
			e.text(tagString, pagedResults)
			e.nest(tagString, func() {
				e.nest(tagSequence, func() {
					e.number(tagInteger, pageSize)
					e.text(tagString, cookie)
				})
			})
		})
	})
}
