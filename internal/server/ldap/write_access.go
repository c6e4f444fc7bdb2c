package ldap

import (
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
	target, err := l.parse(c.DN)
	if err != nil {
		return err
	}
	var denial error
	switch c.Op {
	case directory.OpAdd:
		denial = l.permitAdd(target, c.Attributes)
		target.dn = target.dn.Parent()
	case directory.OpModify:
		denial = l.permitModify(target, c.Mods)
	case directory.OpRename:
		denial = l.permitRename(target, c)
	case directory.OpDelete:
		if !l.allows(access.Write, target, nil) || c.Subtree && !l.grant.AllowsSubtree(target.normal) {
			denial = errNoWriteAccess
		}
	}
	if errors.Is(denial, directory.ErrInsufficientAccess) {
		if _, err := l.get(ctx, target.dn.String(), noAttributes...); err != nil {
			return err
		}
	}
	return denial
}

var errNoWriteAccess = directory.ErrInsufficientAccess.Errorf("no write access to the entry, or to what is below it")

func (l *clientView) permitAdd(target name, attributes []directory.Attribute) error {
	if !l.allows(access.Write, target, nil) {
		return errNoWriteAccess
	}
	for _, a := range attributes {
		if err := l.permitAttribute(target, a.Name); err != nil {
			return err
		}
	}
	return l.permitRDN(target)
}

func (l *clientView) permitModify(target name, mods []directory.Mod) error {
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

func (l *clientView) permitRename(from name, c directory.Change) error {
	to, err := l.destination(from, c)
	switch {
	case err != nil:
		return err
	case !l.grant.AllowsMove(from.normal, to.normal):
		return directory.ErrInsufficientAccess.Errorf("a rename needs write access in both places, and must not widen it")
	case c.DeleteOldRDN:
		if err := l.permitRDN(from); err != nil {
			return err
		}
	}
	return l.permitRDN(to)
}

func (l *clientView) permitRDN(n name) error {
	for _, ava := range n.dn.RDN() {
		if err := l.permitAttribute(n, ava.Type); err != nil {
			return err
		}
	}
	return nil
}

func (l *clientView) permitAttribute(n name, attribute string) error {
	d, err := l.schema.Describe(attribute)
	if err == nil && !l.allows(access.Write, n, d.Type) {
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

func (l *clientView) mentionsHidden(dn, message string) bool {
	target, err := l.parse(dn)
	words := strings.FieldsFunc(message, func(r rune) bool { return strings.ContainsRune(` ,:;"`, r) })
	return err != nil || slices.ContainsFunc(words, func(word string) bool {
		t := l.schema.Attribute(word)
		return t != nil && !l.allows(access.Read, target, t)
	})
}
