package guard

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Permit refuses a change that the rules do not allow. The refusal is the same for
// an entry that is hidden as for one that is absent.
func (v *View) Permit(ctx context.Context, c directory.Change) error {
	if v.Grant == nil {
		return nil
	}
	if v.Who.Anonymous() {
		return ErrAnonymousWrite
	}
	n, err := v.Parse(c.DN)
	if err != nil {
		return err
	}
	if err := v.checkUnrestricted(n, c); err != nil {
		return err
	}
	var denial error
	switch target := v.TargetOf(n, c); {
	case c.Op == directory.OpAdd:
		denial = cmp.Or(v.permitAdd(target, n, c.Attributes), v.permitParent(n))
		n.DN = n.DN.Parent()
	case c.Op == directory.OpModify:
		denial = v.permitModify(target, c.Mods)
	case c.Op == directory.OpRename:
		denial = v.permitRename(target, n, c)
	case !v.Allows(access.Write, target, nil) || c.Subtree && !v.Grant.AllowsSubtree(target):
		denial = errNoWriteAccess
	default:
		denial = v.permitParent(n)
	}
	if errors.Is(denial, directory.ErrInsufficientAccess) && len(n.DN) > 0 {
		if _, err := v.Get(ctx, n.DN.String(), noAttributes...); err != nil {
			return err
		}
	}
	return denial
}

// TargetOf returns the entry that a change of n is about: for an add, the one that it brings.
func (v *View) TargetOf(n Name, c directory.Change) access.Target {
	if c.Op != directory.OpAdd {
		return v.Target(n)
	}
	var e access.Entry = access.Given(AddedEntry(n, c))
	if v.Grant != nil && v.Grant.NeedsEntries() && v.listed(c.DN) {
		e = v.Grant.Awaited(e)
	}
	return access.Target{DN: n.Normal, Entry: access.Arriving{Entry: e}}
}

// listed reports whether a group lists a DN, or that could not be read. Both indexes always exist.
func (v *View) listed(dn string) bool {
	lists := filter.Filter{Kind: filter.Or, Children: []filter.Filter{match.Equal(catalog.Member, dn), match.Equal(catalog.UniqueMember, dn)}}
	for _, err := range v.Store.Select(context.Background(), store.Selection{Filter: lists, Attributes: noAttributes, Replicated: true}) {
		return !errors.Is(err, directory.ErrNoSuchEntry)
	}
	return false
}

// AddedEntry returns the entry that an add of n brings, which has the values of its RDN whether or not it lists them.
func AddedEntry(n Name, c directory.Change) directory.Entry {
	e := directory.Entry{DN: c.DN, Attributes: slices.Clip(c.Attributes)}
	for _, ava := range n.DN.RDN() {
		e.Attributes = append(e.Attributes, directory.Attr(ava.Type, ava.Value))
	}
	return e
}

var errNoWriteAccess = directory.ErrInsufficientAccess.Errorf("no write access to the entry, or to what is below it")

func (v *View) permitAdd(target access.Target, n Name, attributes []directory.Attribute) error {
	if !v.Allows(access.Write, target, nil) {
		return errNoWriteAccess
	}
	for _, a := range attributes {
		if err := v.permitAttribute(target, a.Name); err != nil {
			return err
		}
	}
	return v.permitRDN(target, n)
}

// permitParent refuses a change among the children of n's parent, if the rules have a say in that.
func (v *View) permitParent(n Name) error {
	if !v.Grant.AsksParents() {
		return nil
	}
	parent, err := v.name(n.DN.Parent())
	if err == nil && (v.Store.Catalog().Path(parent.Normal) == nil || !v.Allows(access.Write, v.Target(parent), access.Children)) {
		return directory.ErrInsufficientAccess.Errorf("no write access to the parent's children")
	}
	return err
}

func (v *View) permitModify(target access.Target, mods []directory.Mod) error {
	// Even a modify of nothing stamps the entry.
	if len(mods) == 0 && !v.Allows(access.Write, target, nil) {
		return errNoWriteAccess
	}
	for _, mod := range mods {
		if err := v.permitAttribute(target, mod.Name); err != nil {
			return err
		}
	}
	return nil
}

func (v *View) permitRename(target access.Target, from Name, c directory.Change) error {
	to, err := v.Destination(from, c)
	if err == nil {
		err = cmp.Or(v.permitParent(from), v.permitParent(to))
	}
	switch {
	case err != nil:
		return err
	case !v.Grant.AllowsMove(target, to.Normal):
		return directory.ErrInsufficientAccess.Errorf("a rename needs write access in both places, and must not widen it")
	case c.DeleteOldRDN:
		if err := v.permitRDN(target, from); err != nil {
			return err
		}
	}
	return v.permitRDN(access.Target{DN: to.Normal, Entry: access.Arriving{Entry: target.Entry}}, to)
}

func (v *View) permitRDN(target access.Target, n Name) error {
	for _, ava := range n.DN.RDN() {
		if err := v.permitAttribute(target, ava.Type); err != nil {
			return err
		}
	}
	return nil
}

func (v *View) permitAttribute(target access.Target, attribute string) error {
	d, err := v.Schema.Describe(attribute)
	if err == nil && !v.Allows(access.Write, target, d.Type) {
		return directory.ErrInsufficientAccess.Errorf("no write access to %s", d.Type.Name())
	}
	return err
}

// Destination returns the name of an entry after a change.
func (p *Settings) Destination(from Name, c directory.Change) (Name, error) {
	if c.Op != directory.OpRename {
		return from, nil
	}
	rdn, err := p.Schema.ParseRDN(c.NewRDN)
	if err != nil {
		return Name{}, err
	}
	parent := from.DN.Parent()
	if c.NewParent != "" {
		if parent, err = p.Schema.ParseDN(c.NewParent); err != nil {
			return Name{}, err
		}
	}
	return p.name(slices.Concat(directory.DN{rdn}, parent))
}

// ErrRestricted refuses all but a change of password to a client whose password has been reset.
var ErrRestricted = &account.Violation{Problem: account.ChangeAfterReset, Refusal: &directory.Error{
	Code: directory.ErrInsufficientAccess, Message: "the password has been reset, and must be changed before anything else",
}}

// checkUnrestricted refuses a change by a restricted client, unless it is of that client's own password alone.
func (v *View) checkUnrestricted(target Name, c directory.Change) error {
	if !v.Restricted {
		return nil
	}
	other := func(m directory.Mod) bool { return v.Schema.Attribute(m.Name) != v.Password }
	if c.Op != directory.OpModify || target.Normal != v.Who.Normal || len(c.Mods) == 0 || slices.ContainsFunc(c.Mods, other) {
		return ErrRestricted
	}
	return nil
}

// ErrAnonymousWrite refuses a write by a client that has not logged in.
var ErrAnonymousWrite = directory.ErrStrongerAuthRequired.Errorf("writes need a bind")
