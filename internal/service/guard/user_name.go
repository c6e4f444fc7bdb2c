package guard

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

// maxExamined bounds the search for a login name, which has no index to use if that was removed.
const maxExamined = 5_000_000

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// ResolveUser returns the name that SASL means by dn:DN or u:UID, or by a DN or a uid alone.
func (v *View) ResolveUser(ctx context.Context, user string) (Name, error) {
	switch {
	case hasPrefixFold(user, "dn:"):
		return v.Parse(user[len("dn:"):])
	case hasPrefixFold(user, "u:"):
		return v.holderOf(ctx, catalog.UID, user[len("u:"):])
	}
	if n, err := v.Parse(user); err == nil {
		return n, nil
	}
	return v.holderOf(ctx, catalog.UID, user)
}

// ResolveLogin returns the name that a person means by a DN, a uid, a mail address, or the first part of the administrator's DN.
func (v *View) ResolveLogin(ctx context.Context, login string) (Name, error) {
	if n, err := v.Parse(login); err == nil {
		return n, nil
	}
	// Whoever may add people must not be able to take that name from the administrator.
	if strings.EqualFold(login, v.Admin.DN.RDN()[0].Value) && v.Store.Catalog().AdminPassword() != "" {
		return v.Admin.Name, nil
	}
	n, err := v.holderOf(ctx, catalog.UID, login)
	if err == nil && len(n.DN) == 0 && strings.Contains(login, "@") {
		return v.holderOf(ctx, "mail", login)
	}
	return n, err
}

// holderOf returns the name of the one entry with a value. If there is none or several, it returns a name that no entry
// has. The throttle tells those apart as it does real ones, and the log leaves them out: they may be mistyped passwords.
func (v *View) holderOf(ctx context.Context, attribute, value string) (Name, error) {
	var holders []string
	selection := store.Selection{
		Base: v.Suffix, Scope: directory.ScopeSub, Filter: match.Equal(attribute, value), Attributes: noAttributes, MaxExamined: maxExamined,
	}
	for match, err := range v.Unrestricted().Matches(ctx, selection) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			break
		} else if err != nil {
			return Name{}, err
		}
		if holders = append(holders, match.DN); len(holders) > 1 {
			break
		}
	}
	if len(holders) == 1 {
		// An entry with the administrator's name has no say in who that is.
		if n, err := v.Parse(holders[0]); err != nil || n.Normal != v.Admin.Normal {
			return n, err
		}
	}
	normal, _ := v.Schema.Attribute(attribute).Normalize(nil, value) // What is not valid may share one name.
	return Name{Normal: "u:" + hex.EncodeToString(normal)}, nil
}
