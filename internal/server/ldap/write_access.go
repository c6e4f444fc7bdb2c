package ldap

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
)

// permit refuses a change that the rules do not allow. The refusal is the same for
// an entry that is hidden as for one that is absent.
func (l *clientView) permit(ctx context.Context, c directory.Change) error {
	if l.grant == nil {
		return nil
	}
	if l.who.anonymous() {
		return errAnonymousWrite
	}
	n, err := l.parse(c.DN)
	if err != nil {
		return err
	}
	if err := l.checkUnrestricted(n, c); err != nil {
		return err
	}
	var denial error
	switch target := l.targetOf(n, c); {
	case c.Op == directory.OpAdd:
		denial = cmp.Or(l.permitAdd(target, n, c.Attributes), l.permitParent(n))
		n.dn = n.dn.Parent()
	case c.Op == directory.OpModify:
		denial = l.permitModify(target, c.Mods)
	case c.Op == directory.OpRename:
		denial = l.permitRename(target, n, c)
	case !l.allows(access.Write, target, nil) || c.Subtree && !l.grant.AllowsSubtree(target):
		denial = errNoWriteAccess
	default:
		denial = l.permitParent(n)
	}
	if errors.Is(denial, directory.ErrInsufficientAccess) {
		if _, err := l.get(ctx, n.dn.String(), noAttributes...); err != nil {
			return err
		}
	}
	return denial
}

// targetOf returns the entry that a change of n is about: for an add, the one that it brings.
func (l *clientView) targetOf(n name, c directory.Change) access.Target {
	if c.Op != directory.OpAdd {
		return l.target(n)
	}
	return access.Target{DN: n.normal, Entry: access.Arriving{Entry: access.Given(addedEntry(n, c))}}
}

// addedEntry returns the entry that an add of n brings, which has the values of its RDN whether or not it lists them.
func addedEntry(n name, c directory.Change) directory.Entry {
	e := directory.Entry{DN: c.DN, Attributes: slices.Clip(c.Attributes)}
	for _, ava := range n.dn.RDN() {
		e.Attributes = append(e.Attributes, directory.Attr(ava.Type, ava.Value))
	}
	return e
}

var errNoWriteAccess = directory.ErrInsufficientAccess.Errorf("no write access to the entry, or to what is below it")

func (l *clientView) permitAdd(target access.Target, n name, attributes []directory.Attribute) error {
	if !l.allows(access.Write, target, nil) {
		return errNoWriteAccess
	}
	for _, a := range attributes {
		if err := l.permitAttribute(target, a.Name); err != nil {
			return err
		}
	}
	return l.permitRDN(target, n)
}

// permitParent refuses a change among the children of n's parent, if the rules have a say in that.
func (l *clientView) permitParent(n name) error {
	if !l.grant.AsksParents() {
		return nil
	}
	parent, err := l.name(n.dn.Parent())
	if err == nil && (l.view.Catalog().Path(parent.normal) == nil || !l.allows(access.Write, l.target(parent), access.Children)) {
		return directory.ErrInsufficientAccess.Errorf("no write access to the parent's children")
	}
	return err
}

func (l *clientView) permitModify(target access.Target, mods []directory.Mod) error {
	// Even a modify of nothing stamps the entry.
	if len(mods) == 0 && !l.allows(access.Write, target, nil) {
		return errNoWriteAccess
	}
	for _, mod := range mods {
		if err := l.permitAttribute(target, mod.Name); err != nil {
			return err
		}
	}
	return nil
}

func (l *clientView) permitRename(target access.Target, from name, c directory.Change) error {
	to, err := l.destination(from, c)
	if err == nil {
		err = cmp.Or(l.permitParent(from), l.permitParent(to))
	}
	switch {
	case err != nil:
		return err
	case !l.grant.AllowsMove(target, to.normal):
		return directory.ErrInsufficientAccess.Errorf("a rename needs write access in both places, and must not widen it")
	case c.DeleteOldRDN:
		if err := l.permitRDN(target, from); err != nil {
			return err
		}
	}
	return l.permitRDN(access.Target{DN: to.normal, Entry: access.Arriving{Entry: target.Entry}}, to)
}

func (l *clientView) permitRDN(target access.Target, n name) error {
	for _, ava := range n.dn.RDN() {
		if err := l.permitAttribute(target, ava.Type); err != nil {
			return err
		}
	}
	return nil
}

func (l *clientView) permitAttribute(target access.Target, attribute string) error {
	d, err := l.schema.Describe(attribute)
	if err == nil && !l.allows(access.Write, target, d.Type) {
		return directory.ErrInsufficientAccess.Errorf("no write access to %s", d.Type.Name())
	}
	return err
}

// destination returns the name of an entry after a change.
func (p *compiledSettings) destination(from name, c directory.Change) (name, error) {
	if c.Op != directory.OpRename {
		return from, nil
	}
	rdn, err := p.schema.ParseRDN(c.NewRDN)
	if err != nil {
		return name{}, err
	}
	parent := from.dn.Parent()
	if c.NewParent != "" {
		if parent, err = p.schema.ParseDN(c.NewParent); err != nil {
			return name{}, err
		}
	}
	return p.name(slices.Concat(directory.DN{rdn}, parent))
}

// conceal takes out of the master's refusal what the client may not know: which hidden
// ancestors exist, and which hidden attributes break the schema.
func (l *clientView) conceal(ctx context.Context, c directory.Change, err error) error {
	refusal, refused := errors.AsType[*directory.Error](err)
	if refused && refusal.Code == directory.ErrConstraint && refusal.MatchedDN != "" {
		return l.concealOther(refusal)
	}
	if l.grant == nil || !refused {
		return err
	}
	switch refusal.Code {
	case directory.ErrNoSuchEntry:
		concealed := &directory.Error{Code: refusal.Code, Message: "no such entry"}
		if refusal.MatchedDN == "" {
			return concealed
		}
		_, err := l.get(ctx, refusal.MatchedDN, noAttributes...)
		if hidden, ok := errors.AsType[*directory.Error](err); ok {
			concealed.MatchedDN = hidden.MatchedDN
		} else if err == nil {
			concealed.MatchedDN = refusal.MatchedDN
		}
		return concealed
	case directory.ErrObjectClass:
		if c.Op != directory.OpAdd && l.mentionsHidden(c.DN, refusal.Message) {
			return &directory.Error{Code: refusal.Code}
		}
	}
	return err
}

// concealOther words a refusal that another entry has caused, such as the holder of a unique value.
// The message starts with the attribute, and names that entry only after its first colon.
func (l *clientView) concealOther(refusal *directory.Error) error {
	attribute, _, _ := strings.Cut(refusal.Message, " ")
	d, badName := l.schema.Describe(attribute)
	other, badDN := l.parse(refusal.MatchedDN)
	message := refusal.Message
	if target := l.target(other); badName != nil || badDN != nil || !l.allows(access.Read, target, nil) || !l.allows(access.Read, target, d.Type) {
		message, _, _ = strings.Cut(message, ":")
	}
	return &directory.Error{Code: refusal.Code, Message: message}
}

func (l *clientView) mentionsHidden(dn, message string) bool {
	n, err := l.parse(dn)
	target := l.target(n)
	words := strings.FieldsFunc(message, func(r rune) bool { return strings.ContainsRune(` ,:;"`, r) })
	return err != nil || slices.ContainsFunc(words, func(word string) bool {
		t := l.schema.Attribute(word)
		return t != nil && !l.allows(access.Read, target, t)
	})
}
