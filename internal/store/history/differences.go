package history

import (
	"context"
	"slices"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

// Difference is what a step has done to one attribute.
type Difference struct {
	Name           string
	Removed, Added []string
}

// Differences returns what a step of an entry has changed, apart from what the store does by itself.
func Differences(step *layout.Step) (all []Difference) {
	for i := range step.Edits {
		edit := &step.Edits[i]
		if catalog.Signs(edit.Name) || step.Op == layout.StepDelete && catalog.Maintained(edit.Name) {
			continue
		}
		if removed, added := edit.Net(); len(removed)+len(added) > 0 {
			all = append(all, Difference{edit.Name, removed, added})
		}
	}
	return all
}

// Hides reports whether the values of an attribute are secrets. Those of a type that the schema has lost may be.
func Hides(c *catalog.Catalog, attribute string) bool {
	kind, err := c.SharedKind(attribute)
	return err != nil || kind.Type.Secret()
}

// Content returns the values with which a step has added an entry: those that it has, less what has happened since.
func (r Reader) Content(ctx context.Context, add *layout.Step) ([]Difference, error) {
	c := content{balance: map[[2]string]int{}}
	deleted := false
	for u, next := add.UUID, add.At; !deleted && u != (layout.UUID{}); {
		steps := r.Of(ctx, u, layout.StepID{VLSN: next.VLSN, Number: next.Number + 1})
		u = layout.UUID{}
		for step, err := range steps {
			if err != nil {
				return nil, err
			}
			for _, edit := range step.Edits {
				c.count(edit.Name, layout.Texts(edit.Removed), 1)
				c.count(edit.Name, layout.Texts(edit.Added), -1)
			}
			if deleted = step.Op == layout.StepDelete || step.Op == layout.StepForget; deleted {
				break
			} else if step.Swaps() {
				u, next = step.UUID, step.At
				break
			}
		}
	}
	e, exists, err := r.Find(add.ID)
	for i := 0; exists && !deleted && i < len(e.Attributes) && err == nil; i++ {
		var values []string
		values, err = r.Values(e.ID, e.Attributes[i])
		c.count(e.Attributes[i].Name, values, 1)
	}
	return c.left(), err
}

// content counts how often each value has been seen to be there, less how often it has been added.
type content struct {
	balance map[[2]string]int
	// seen lists each value once, under its attribute.
	seen []Difference
}

func (c *content) count(name string, values []string, by int) {
	i := slices.IndexFunc(c.seen, func(d Difference) bool { return d.Name == name })
	if i < 0 {
		i, c.seen = len(c.seen), append(c.seen, Difference{Name: name})
	}
	for _, value := range values {
		balance, known := c.balance[[2]string{name, value}]
		if c.balance[[2]string{name, value}] = balance + by; !known {
			c.seen[i].Added = append(c.seen[i].Added, value)
		}
	}
}

func (c *content) left() (all []Difference) {
	for _, d := range c.seen {
		d.Added = slices.DeleteFunc(d.Added, func(value string) bool { return c.balance[[2]string{d.Name, value}] <= 0 })
		if len(d.Added) > 0 && !catalog.Maintained(d.Name) {
			all = append(all, d)
		}
	}
	return all
}
