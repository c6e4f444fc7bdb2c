package judge

import (
	"cmp"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/refer"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// errOtherServer is affectsMultipleDSAs, which OpenLDAP gives for a rename that leaves the suffix.
const errOtherServer directory.Code = 71

func (s *step) prepareRename(c *catalog.Catalog) (err error) {
	if s.newRDN, err = c.ParseRDN(s.NewRDN); err != nil {
		return err
	}
	s.newParent = catalog.Name{DN: s.name.DN.Parent(), Path: s.name.Path[:len(s.name.Path)-1]}
	if s.NewParent != "" {
		if s.newParent, err = c.ParseName(s.NewParent); err != nil {
			return err
		}
	}
	switch own, parent := s.name.Path, s.newParent.Path; {
	case len(parent) == 0:
		return errOtherServer.Errorf("the new name is not below the suffix %s", c.Suffix())
	case len(parent) >= len(own) && slices.Equal(parent[:len(own)], own):
		return directory.ErrUnwilling.Errorf("an entry cannot be moved below itself")
	case len(own) > len(parent)+1 && slices.Equal(own[:len(parent)], parent) && own[len(parent)] == s.newRDN.Normal:
		return directory.ErrUnwilling.Errorf("an entry cannot take the name of its own ancestor")
	}
	return nil
}

func (j *judgement) rename(s *step) error {
	e, node, err := j.target(s)
	if err != nil {
		return err
	}
	parent, err := j.destination(s, e.ID)
	if err != nil {
		return err
	}
	mods, err := j.renameMods(s)
	if err = cmp.Or(err, j.checkNaming(s.newRDN.AVAs)); err != nil {
		return err
	}
	had, err := refer.UIDs(j.Tree, e)
	if err != nil {
		return err
	}
	stamp := j.stamp()
	if err := j.guarded(e, mods, func() error { return j.Rename(e, parent.ID, s.newRDN, mods, stamp) }); err != nil {
		return err
	}
	if length := len(e.RDN) + 1 + len(parent.DN); length > len(node.DN) {
		if err = checkDN(length); err == nil {
			err = j.checkLengthsBelow(e.ID, length, length-len(node.DN))
		}
		if err != nil {
			return err
		}
	}
	rename := &pb.LoggedRename{NewRdn: e.RDN, DeleteOldRdn: s.DeleteOldRDN, ParentId: uint64(parent.ID), Mods: tree.EncodeMods(mods)}
	if s.NewParent != "" {
		rename.NewParent = parent.DN
	}
	j.log(e, node.DN, stamp).Op = &pb.LoggedChange_Rename{Rename: rename}
	if err := checkEntry(j.Tree, e, s.newRDN.AVAs); err != nil || j.Catalog.Safeguards() == nil {
		return err
	}
	return j.renamed(e, node.Normal(), parent.Below(e), had)
}

// renamed applies the safeguards to the rename of e, which had a normalised DN and some uids.
func (j *judgement) renamed(e tree.Entry, from string, to *tree.Node, had []string) error {
	dn, err := j.Catalog.Schema.ParseDN(to.DN)
	if err != nil {
		return err
	}
	has, err := refer.UIDs(j.Tree, e)
	if err != nil {
		return err
	}
	ev := refer.Event{Move: names.Move{From: from, To: dn}}.Renumbered(had, has)
	if ev.Subtree, err = j.HasChildren(e.ID); err != nil {
		return err
	}
	if err := j.claimMoved(e, from, to.Normal()); err != nil {
		return err
	}
	return j.follow(ev)
}

// destination returns the new parent, if it exists and has no other child of the new name.
func (j *judgement) destination(s *step, self layout.ID) (*tree.Node, error) {
	parent, steps, err := j.Descend(s.newParent.Path)
	if err != nil {
		return nil, err
	}
	if steps < len(s.newParent.Path) {
		return nil, directory.ErrNoSuchEntry.Errorf("new parent %s does not exist", s.newParent.DN)
	}
	taken, err := j.Child(parent.ID, s.newRDN.Normal)
	if taken != layout.Root && taken != self {
		return nil, directory.ErrEntryExists.Errorf("%s,%s already exists", s.newRDN.AVAs, parent.DN)
	}
	return parent, err
}

func (j *judgement) renameMods(s *step) (mods []directory.Mod, _ error) {
	for i, ava := range slices.Concat(s.name.DN.RDN(), s.newRDN.AVAs) {
		kind, err := namingKind(j.Catalog, ava)
		switch old := i < len(s.name.DN.RDN()); {
		case err != nil:
			return nil, err
		case !old:
			mods = append(mods, directory.AddValues(kind.Name, ava.Value))
		case s.DeleteOldRDN:
			mods = append(mods, directory.DeleteValues(kind.Name, ava.Value))
		}
	}
	return mods, nil
}

// deletion is an entry that a delete will remove.
type deletion struct {
	id layout.ID
	dn string
}

// loggedDeleteSize is about what a delete takes in the log besides its DN.
const loggedDeleteSize = 80

func (j *judgement) delete(s *step, e tree.Entry, node *tree.Node) error {
	below, err := j.deletionsBelow(e.ID, s.Subtree)
	if err != nil {
		return err
	}
	ev := refer.Event{Move: names.Move{From: node.Normal(), Subtree: len(below) > 0}}
	if err := j.checkPolicyStays(ev.Move); err != nil {
		return err
	}
	for _, d := range slices.Backward(below) {
		descendant, err := j.Load(d.id)
		if err == nil {
			err = cmp.Or(j.deleteLeaf(descendant, d.dn, &ev), j.CheckWeight())
		}
		if err != nil {
			return err
		}
	}
	if err := j.deleteLeaf(e, node.DN, &ev); err != nil {
		return err
	}
	return j.follow(ev)
}

// deletionsBelow lists the descendants of top, parents first.
func (j *judgement) deletionsBelow(top layout.ID, subtree bool) (below []deletion, _ error) {
	size := 0
	for step, err := range j.Walk(top, true, nil) {
		if err != nil {
			return nil, err
		}
		if !subtree {
			return nil, directory.ErrNotLeaf.Errorf("the entry has children; delete them first")
		}
		e, err := j.Load(step.ID)
		if err != nil {
			return nil, err
		}
		node, err := j.Node(e)
		if err != nil {
			return nil, err
		}
		if size += len(node.DN) + loggedDeleteSize; size > directory.MaxTransactionSize {
			return nil, directory.ErrLimitExceeded.Errorf("deleting the subtree takes more than the limit of %d MiB; delete it in parts", directory.MaxTransactionSize>>20)
		}
		below = append(below, deletion{e.ID, node.DN})
	}
	return below, nil
}

// deleteLeaf adds the uids of e to those that ev has lost.
func (j *judgement) deleteLeaf(e tree.Entry, dn string, ev *refer.Event) error {
	uids, err := refer.UIDs(j.Tree, e)
	if ev.Lost = append(ev.Lost, uids...); err != nil {
		return err
	}
	stamp := j.stamp()
	j.log(e, dn, stamp).Op = &pb.LoggedChange_Delete{Delete: new(pb.LoggedDelete)}
	return j.Delete(e, dn, stamp)
}
