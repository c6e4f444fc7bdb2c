package judge

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

const (
	// maxMods bounds the steps of one modify, each of which looks through its entry's attributes.
	maxMods = 1 << 18
	// maxSettings bounds all of a group's settings, which each change of one of them writes again.
	maxSettings = 16 << 20

	// A rename takes the same time whatever lies below it, so a transaction checks only freeVisits of the
	// DNs there. A master lets the others grow by maxUnchecked in all. Then it checks all, at visitWeight each.
	freeVisits   = 256
	maxUnchecked = 4 << 10
	visitWeight  = 8
)

func addsValues(mod directory.Mod) bool { return mod.Op != directory.ModDelete && len(mod.Values) > 0 }

// checkName refuses values under a long name. Those that are stored under one can still be deleted.
func checkName(kind *catalog.Kind, mod directory.Mod) error {
	if len(kind.Name) > tree.MaxAttributeName && addsValues(mod) {
		return directory.ErrLimitExceeded.Errorf("the name %.60s… with its options is longer than the limit of %d bytes", kind.Name, tree.MaxAttributeName)
	}
	return nil
}

// checkMods refuses a modify that would take long to refuse for what it makes of its entry.
func checkMods(mods []directory.Mod) error {
	if len(mods) > maxMods {
		return directory.ErrLimitExceeded.Errorf("the modify has more than the limit of %d steps", maxMods)
	}
	if len(mods) <= tree.MaxAttributes {
		return nil
	}
	names := map[string]bool{}
	for _, mod := range mods {
		if addsValues(mod) {
			names[mod.Name] = true
		}
	}
	return tree.Size{Attributes: len(names)}.Check(tree.Size{})
}

// withinLimits makes a change of e by mods, and refuses it if that lets e grow past a limit.
func (j *judgement) withinLimits(e tree.Entry, mods []directory.Mod, change func() error) error {
	if !slices.ContainsFunc(mods, addsValues) {
		return change()
	}
	before, err := j.Size(e, j.memo.Sizes)
	if err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	after, err := j.Size(e, j.memo.Sizes)
	return cmp.Or(err, after.Check(before))
}

// checkDN refuses a DN that no request could name. It may be longer than the one that was given.
func checkDN(length int) error {
	if length > directory.MaxDNSize {
		return directory.ErrLimitExceeded.Errorf("a DN would be longer than the limit of %d KiB", directory.MaxDNSize>>10)
	}
	return nil
}

// checkLengthsBelow is checkDN for the descendants of an entry whose DN has grown to a length, by so many bytes.
func (j *judgement) checkLengthsBelow(top layout.ID, length, growth int) error {
	// lengths holds those of the DNs from top down to the parent of the next entry.
	lengths := []int{length}
	for step, err := range j.Walk(top, true, nil) {
		if j.visited++; j.visited > freeVisits && err == nil {
			if j.memo.unchecked+growth <= maxUnchecked {
				j.memo.unchecked += growth
				return nil
			}
			j.Weight += visitWeight
			err = j.CheckWeight()
		}
		var e tree.Entry
		if err == nil {
			e, err = j.Load(step.ID)
		}
		if err != nil {
			return err
		}
		depth := len(step.Path)
		lengths = append(lengths[:depth], lengths[depth-1]+1+len(e.RDN))
		if err := checkDN(lengths[depth]); err != nil {
			return err
		}
	}
	return nil
}

// checkSettings refuses settings that have grown past their limit.
func checkSettings(before, after *catalog.Catalog) error {
	if after.Size() > max(maxSettings, before.Size()) {
		return directory.ErrLimitExceeded.Errorf("the schema, access rules and links together would be larger than the limit of %d MiB", maxSettings>>20)
	}
	return nil
}

// checkContentWeight refuses an entry that no transaction could add.
func checkContentWeight(c *catalog.Catalog, attributes []layout.Attribute) error {
	ed := tree.NewEditor(tree.Tree{Catalog: c}, nil)
	return cmp.Or(ed.Weigh(attributes...), ed.CheckWeight())
}
