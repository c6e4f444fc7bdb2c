package ldap

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// resolveUser returns the name that SASL means by dn:DN or u:UID, or by a DN or a uid alone.
func (v *clientView) resolveUser(ctx context.Context, user string) (name, error) {
	switch {
	case hasPrefixFold(user, "dn:"):
		return v.parse(user[len("dn:"):])
	case hasPrefixFold(user, "u:"):
		return v.holderOf(ctx, user[len("u:"):])
	}
	if n, err := v.parse(user); err == nil {
		return n, nil
	}
	return v.holderOf(ctx, user)
}

// holderOf returns the name of the one entry with a uid. If there is none or several, it returns a name that no entry
// has. The throttle tells those apart as it does real ones, and the log leaves them out: they may be mistyped passwords.
func (v *clientView) holderOf(ctx context.Context, uid string) (name, error) {
	var holders []string
	selection := store.Selection{
		Base: v.suffix, Scope: directory.ScopeSub, Filter: equal(catalog.UID, uid), Attributes: noAttributes, MaxExamined: v.conn.server.config.MaxExamined,
	}
	for match, err := range v.unrestricted().matches(ctx, selection) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			break
		} else if err != nil {
			return name{}, err
		}
		if holders = append(holders, match.DN); len(holders) > 1 {
			break
		}
	}
	if len(holders) == 1 {
		// An entry with the administrator's name has no say in who that is.
		if n, err := v.parse(holders[0]); err != nil || n.normal != v.admin.normal {
			return n, err
		}
	}
	normal, _ := v.schema.Attribute(catalog.UID).Normalize(nil, uid) // What is no uid may share one name.
	return name{normal: "u:" + hex.EncodeToString(normal)}, nil
}
