package tree

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
)

// MaxWeight bounds the keys that one transaction sets and deletes. A record's size does
// not: a short delete may remove a huge entry, and a substring index has a key for each
// byte of a value. Every member must hold those keys in one batch, at each replay too.
const MaxWeight = 1 << 24

// CheckWeight refuses the changes so far if they are past MaxWeight.
func (ed *Editor) CheckWeight() error {
	if ed.Weight > MaxWeight {
		return directory.ErrLimitExceeded.Errorf("the transaction changes more than the limit of %d values and index terms; make it in parts", MaxWeight)
	}
	return nil
}

// weigh counts the values that are in the entry itself. Spilled ones are counted as they are read.
func (ed *Editor) weigh(attributes ...layout.Attribute) error {
	for _, a := range attributes {
		kind, err := ed.Catalog.Kind(a.Name)
		if err != nil {
			return err
		}
		for _, value := range a.Values {
			ed.Weight += kind.Weight(len(value))
		}
	}
	return nil
}
