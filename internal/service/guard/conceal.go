package guard

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
)

// Conceal takes out of the master's refusal what the client may not know: which hidden
// ancestors exist, and which hidden attributes break the schema.
func (v *View) Conceal(ctx context.Context, c directory.Change, err error) error {
	refusal, refused := errors.AsType[*directory.Error](err)
	if refused && refusal.Code == directory.ErrConstraint && refusal.MatchedDN != "" {
		return v.concealOther(refusal)
	}
	if v.Grant == nil || !refused {
		return err
	}
	switch refusal.Code {
	case directory.ErrNoSuchEntry:
		concealed := &directory.Error{Code: refusal.Code, Message: "no such entry"}
		if refusal.MatchedDN == "" {
			return concealed
		}
		_, err := v.Get(ctx, refusal.MatchedDN, noAttributes...)
		if hidden, ok := errors.AsType[*directory.Error](err); ok {
			concealed.MatchedDN = hidden.MatchedDN
		} else if err == nil {
			concealed.MatchedDN = refusal.MatchedDN
		}
		return concealed
	case directory.ErrObjectClass:
		if c.Op != directory.OpAdd && v.mentionsHidden(c.DN, refusal.Message) {
			return &directory.Error{Code: refusal.Code}
		}
	}
	return err
}

// concealOther words a refusal that another entry has caused, such as the holder of a unique value.
// The message starts with the attribute, and names that entry only after its first colon.
func (v *View) concealOther(refusal *directory.Error) error {
	attribute, _, _ := strings.Cut(refusal.Message, " ")
	d, badName := v.Schema.Describe(attribute)
	other, badDN := v.Parse(refusal.MatchedDN)
	message := refusal.Message
	if target := v.Target(other); badName != nil || badDN != nil || !v.Allows(access.Read, target, nil) || !v.Allows(access.Read, target, d.Type) {
		message, _, _ = strings.Cut(message, ":")
	}
	return &directory.Error{Code: refusal.Code, Message: message}
}

func (v *View) mentionsHidden(dn, message string) bool {
	n, err := v.Parse(dn)
	target := v.Target(n)
	words := strings.FieldsFunc(message, func(r rune) bool { return strings.ContainsRune(` ,:;"`, r) })
	return err != nil || slices.ContainsFunc(words, func(word string) bool {
		t := v.Schema.Attribute(word)
		return t != nil && !v.Allows(access.Read, target, t)
	})
}
