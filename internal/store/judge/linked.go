package judge

import (
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// Content checks an entry that another server has sent, and returns its attributes as they are stored.
func Content(c *catalog.Catalog, rdn directory.RDN, given []directory.Attribute) ([]layout.Attribute, error) {
	d, err := gatherReceived(c, given)
	if err == nil {
		err = d.complete(c, rdn)
	}
	if err == nil {
		err = checkContentWeight(c, d.attributes)
	}
	return d.attributes, err
}

// Values is Content for a part of an entry, which it does not check as a whole.
func Values(c *catalog.Catalog, given []directory.Attribute) ([]layout.Attribute, error) {
	d, err := gatherReceived(c, given)
	return d.attributes, err
}

func gatherReceived(c *catalog.Catalog, given []directory.Attribute) (draft, error) {
	if err := directory.CheckLimits(directory.Add("", given...)); err != nil {
		return draft{}, err
	}
	d, _, err := gather(c, given, licence{imported: true})
	return d, err
}

// checkWritable refuses a change to what a group without a SID of its own only forwards,
// and to a polled copy, where the next round would undo it.
func (j *judgement) checkWritable(s *step) error {
	if len(j.Catalog.Links()) == 0 || j.Catalog.SID() != 0 && !slices.ContainsFunc(j.Catalog.Links(), polls) {
		return nil
	}
	names := []string{normal(s.name.Path)}
	if s.Op == directory.OpRename {
		names = append(names, s.newRDN.Normal+","+normal(s.newParent.Path))
	}
	wholeSubtree := s.Op == directory.OpRename || s.Op == directory.OpDelete && s.Subtree
	for _, link := range j.Catalog.Links() {
		switch touched := slices.ContainsFunc(names, link.Holds) || wholeSubtree && slices.ContainsFunc(names, link.Meets); {
		case touched && polls(link):
			return directory.ErrUnwilling.Errorf("%s is a copy that link %s polls: write at its provider, or remove the link", link.Definition.Base, link.Name())
		case touched && j.Catalog.SID() == 0:
			return directory.ErrUnwilling.Errorf("%s is a copy that link %s keeps: write at its provider, or give this cluster a SID of its own with `repnode set sid`",
				link.Definition.Base, link.Name())
		}
	}
	return nil
}

// checkCurrent refuses a change that would overwrite, at a link's provider, what the link holds back.
func (j *judgement) checkCurrent(s *step) error {
	if s.Op == directory.OpDelete || !slices.ContainsFunc(j.memo.Links, func(l ledger.Link) bool { return len(l.State.HeldBack) > 0 }) {
		return nil
	}
	name := normal(s.name.Path)
	for _, link := range j.memo.Links {
		if s.Op != directory.OpAdd && link.Holds(name) && slices.ContainsFunc(link.State.HeldBack, (*pb.HeldEntry).GetStaleHere) {
			return directory.ErrUnwilling.Errorf("link %s holds back too many versions to tell whether the change would overwrite one at its provider; `repnode link list` says why", link.Name())
		}
	}
	switch e, node, err := j.ByName(name); {
	case err != nil:
		return err
	case node == nil || e.Placeholder():
		return j.checkHeld(nil, name)
	case s.Op == directory.OpRename:
		return j.checkHeld(e.UUID[:], s.newRDN.Normal+","+normal(s.newParent.Path))
	default:
		return j.checkHeld(e.UUID[:], "")
	}
}

// checkHeld refuses a UUID, or a normalised DN, that an entry has which is held back.
func (j *judgement) checkHeld(uuid []byte, normalDN string) error {
	for _, link := range j.memo.Links {
		for _, held := range link.State.HeldBack {
			if name, err := j.Catalog.Normal(held.Dn); uuid != nil && string(held.Uuid) == string(uuid) || err == nil && name == normalDN {
				return directory.ErrUnwilling.Errorf("link %s holds back the provider's version of this entry, which the change would overwrite there; `repnode link list` says why", link.Name())
			}
		}
	}
	return nil
}

// isCopy reports whether checkWritable refuses a modify of the entry with a normalised DN.
func (j *judgement) isCopy(normalDN string) bool {
	return slices.ContainsFunc(j.Catalog.Links(), func(link *catalog.Link) bool { return (polls(link) || j.Catalog.SID() == 0) && link.Holds(normalDN) })
}

func polls(link *catalog.Link) bool { return link.Definition.Mode == pb.LinkDefinition_MODE_POLL }

func normal(path []string) string {
	path = slices.Clone(path)
	slices.Reverse(path)
	return strings.Join(path, ",")
}

// openGlue lets the glue of a dump hold the values of its name. slapd checks no glue against
// the schema, and the glue that links make is extensible in the same way.
func (d *draft) openGlue() {
	const extensible = "extensibleObject"
	if i, present := d.place(catalog.ObjectClass); present {
		if classes := &d.attributes[i].Values; slices.Contains(*classes, tree.GlueClass) && !slices.Contains(*classes, extensible) {
			*classes = append(*classes, extensible)
		}
	}
}

// addOverGlue lets an add that was refused take the place of a glue entry, which keeps its UUID and children.
func (j *judgement) addOverGlue(s *step, refusal error) error {
	if !errors.Is(refusal, directory.ErrEntryExists) || j.reverses() {
		return refusal
	}
	e, node, err := j.Resolve(s.name)
	if err != nil {
		return err
	}
	if !e.Glue() {
		return refusal
	}
	if j.request.Relax && s.draft.givenUUID && s.draft.uuid != e.UUID {
		return directory.ErrConstraint.Errorf("a placeholder has this name, and its entryUUID cannot change")
	}
	stamp := j.stamp()
	fresh := &layout.Entry{Attributes: slices.Clone(s.draft.attributes)}
	if err := j.admit(fresh); err != nil {
		return err
	}
	sign(fresh, stamp)
	var mods []directory.Mod
	for _, a := range e.Attributes {
		mods = append(mods, directory.ReplaceValues(a.Name))
	}
	for _, a := range fresh.Attributes {
		mods = append(mods, directory.ReplaceValues(a.Name, a.Values...))
	}
	stamp.Signed = j.request.Relax && slices.ContainsFunc(s.draft.attributes, func(a layout.Attribute) bool { return catalog.Signs(a.Name) })
	if err := j.claimNew(e, mods, func() error { return j.Modify(e, mods, false, stamp) }); err != nil {
		return err
	}
	j.log(e, node.DN, stamp).Op = &pb.LoggedChange_Modify{Modify: &pb.LoggedModify{Mods: tree.EncodeMods(mods), Signed: stamp.Signed}}
	return j.checkCondition(s, e, node)
}
