package judge

import (
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/refer"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// target returns the entry of a change, if it exists and meets the change's condition.
func (j *judgement) target(s *step) (tree.Entry, *tree.Node, error) {
	e, node, err := j.Resolve(s.name)
	if err == nil {
		err = j.checkCondition(s, e, node)
	}
	return e, node, err
}

func (j *judgement) checkCondition(s *step, e tree.Entry, node *tree.Node) error {
	if s.condition == nil {
		return nil
	}
	holds, err := j.source().Holds(s.condition, e, node)
	if err == nil && !holds {
		return directory.ErrConditionFailed.Errorf("the entry does not match the condition")
	}
	return err
}

func (j *judgement) modify(s *step, e tree.Entry, node *tree.Node) (err error) {
	c, ofAccount := accountChange{mods: s.mods}, j.touchesAccount(s.mods)
	if ofAccount {
		if c, err = j.changeAccount(e, s); err != nil {
			return err
		}
	}
	had, err := refer.UIDs(j.Tree, e)
	if err == nil {
		err = j.change(e, node, s.name, c.mods, s.Permissive)
	}
	if err != nil {
		return err
	}
	if ofAccount {
		j.setLogins(e, c.logins)
	}
	has, err := refer.UIDs(j.Tree, e)
	// Users who may write their own uid could otherwise take any memberUid that nobody holds, or remove it.
	if err != nil || len(had) == 0 || slices.Equal(had, has) || j.isAuthor(node) {
		return err
	}
	return j.follow(refer.Event{}.Renumbered(had, has))
}

func (j *judgement) isAuthor(node *tree.Node) bool {
	author, err := j.Catalog.Normal(j.logged.Author)
	return err == nil && author == node.Normal()
}

// change makes and logs a modify of e, and checks what it leads to.
func (j *judgement) change(e tree.Entry, node *tree.Node, name catalog.Name, mods []directory.Mod, permissive bool) error {
	stamp := j.stamp()
	mods, stamp.Signed = completeSignature(mods, stamp)
	if err := j.guarded(e, mods, func() error { return j.Modify(e, mods, permissive, stamp) }); err != nil {
		return err
	}
	j.log(e, node.DN, stamp).Op = &pb.LoggedChange_Modify{Modify: &pb.LoggedModify{Mods: tree.EncodeMods(mods), Permissive: permissive, Signed: stamp.Signed}}
	for _, mod := range mods {
		if addsValues(mod) {
			if err := j.checkURLs(e, mod.Attribute); err != nil {
				return err
			}
		}
	}
	return checkEntry(j.Tree, e, name.DN.RDN())
}

// guarded makes a change of e by mods under the limits and the uniqueness rules.
func (j *judgement) guarded(e tree.Entry, mods []directory.Mod, change func() error) error {
	return j.claimNew(e, mods, func() error { return j.withinLimits(e, mods, change) })
}

// checkEntry checks a stored entry against t's schema and its own RDN, without reading spilled values.
func checkEntry(t tree.Tree, e tree.Entry, rdn directory.RDN) error {
	counts := make([]schema.Count, len(e.Attributes))
	for i, a := range e.Attributes {
		kind, err := t.Catalog.Kind(a.Name)
		if err != nil {
			return err
		}
		counts[i] = schema.Count{Description: kind.Description, Values: a.Len()}
	}
	classes := inline(e, catalog.ObjectClass)
	// OpenLDAP reports a missing or forbidden attribute only after the faults below.
	_, unfit := t.Catalog.Schema.CheckEntry(classes, counts)
	if errors.Is(unfit, directory.ErrConstraint) {
		return unfit
	}
	was, is := inline(e, catalog.StructuralClass), t.Catalog.Schema.StructuralClass(classes)
	if is == nil {
		return unfit
	}
	if len(was) > 0 && was[0] != is.Name() {
		return directory.ErrObjectClassChange.Errorf("the structural object class cannot change from %s to %s", was[0], is.Name())
	}
	for _, ava := range rdn {
		if err := checkNamingValue(t, e, ava); err != nil {
			return err
		}
	}
	return unfit
}

func inline(e tree.Entry, name string) []string {
	if i := e.Find(name); i >= 0 {
		return e.Attributes[i].Values
	}
	return nil
}

func checkNamingValue(t tree.Tree, e tree.Entry, ava directory.AVA) error {
	kind, err := namingKind(t.Catalog, ava)
	if err != nil {
		return err
	}
	normal, err := kind.Normal(ava.Value)
	if err != nil {
		return err
	}
	if i := e.Find(kind.Name); i >= 0 {
		if _, found, err := t.Lookup(e.ID, e.Attributes[i], normal); found || err != nil {
			return err
		}
	}
	return directory.ErrNaming.Errorf("%s must keep the value that names the entry; rename the entry instead", kind.Name)
}
