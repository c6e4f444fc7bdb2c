package store

import (
	"context"
	"strings"

	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
)

// Account is an entry that a client logs in as, in one view.
type Account struct {
	account.Account
	UUID layout.UUID
	CSN  layout.CSN
	// DN is as it is stored, and Normal its normal form.
	DN, Normal string
	// At is the view's VLSN.
	At vlsn.VLSN

	// entry has only the attributes that concern an account.
	entry layout.Entry
	node  *tree.Node
}

// Account returns the account with a normalised DN, or nil if there is no such entry.
func (v *View) Account(normalDN string) (*Account, error) { return v.account(v.tree().Named(normalDN)) }

// Reload returns an account of another view as this one has it, under whatever name, or nil if it is gone.
func (v *View) Reload(a *Account) (*Account, error) { return v.account(v.tree().WithUUID(a.UUID)) }

func (v *View) account(id layout.ID, err error) (*Account, error) {
	if id == layout.Root || err != nil {
		return nil, err
	}
	t, a := v.tree(), &Account{At: v.Position().VLSN}
	// A uid may make it a member of a group that the access rules name.
	e, err := t.LoadSome(id, &a.entry, func(name string) bool {
		return name == catalog.UID || strings.HasPrefix(name, catalog.UID+";") || t.Catalog.AccountName(name) != ""
	})
	if err == nil {
		a.node, err = t.Node(e)
	}
	if err == nil {
		a.Account, err = t.Account(e)
	}
	if err == nil {
		a.Policy, err = v.Policy(a.OwnPolicy)
	}
	if err != nil {
		return nil, err
	}
	a.UUID, a.CSN, a.DN, a.Normal = e.UUID, e.CSN, a.node.DN, a.node.Normal()
	return a, nil
}

// Policy returns the password policy of an account that asks for the one at a DN, or with "" for none in particular.
func (v *View) Policy(own string) (*account.Policy, error) {
	if v.Catalog().Safeguards().GetPasswordPolicy() == "" {
		return nil, nil
	}
	if known, found := v.version.policies.Load(own); found {
		return known.(*account.Policy), nil
	}
	policy, err := v.source().Policy(own)
	if err == nil {
		v.version.policies.Store(own, policy)
	}
	return policy, err
}

// LacksPolicy reports whether the default policy's entry is gone, as a link can cause.
func (v *View) LacksPolicy() bool {
	dn := v.Catalog().Safeguards().GetPasswordPolicy()
	_, found, err := v.source().PolicyEntry(dn)
	return dn != "" && dn != account.NoDefault && !found && err == nil
}

// Grant returns what rules allow a client that has logged in as an account of this view, or with nil an anonymous one.
func (v *View) Grant(rules *access.Rules, client *Account) (*access.Grant, error) {
	if client == nil {
		return rules.For("", nil)
	}
	return rules.For(client.Normal, func(group string, byUID bool) (bool, error) {
		return v.source().Member(group, tree.Entry{ID: client.node.ID, Entry: &client.entry}, client.node, byUID)
	})
}

// Target returns the entry with a normalised DN for the access rules. If there is none, nothing is known of it.
func (v *View) Target(normalDN string) (access.Target, error) {
	target := access.Target{DN: normalDN}
	e, node, err := v.source().ByName(normalDN)
	if node == nil {
		return target, err
	}
	hasChildren, err := v.source().HasChildren(e.ID)
	target.Entry, target.Leaf = v.source().Facts(e, node), !hasChildren
	return target, err
}

// Duplicates returns the first values that break a uniqueness rule.
func (v *View) Duplicates(ctx context.Context, rule catalog.UniqueRule) ([]search.Duplicate, error) {
	return v.source().Duplicates(ctx, rule)
}

// Rival returns the DNs of a claim's entry and of another that has its value against a rule, if there still is one.
func (v *View) Rival(c search.Claim) (dns []string, _ error) {
	claimant, rival, err := v.source().Rival(c)
	if err != nil || rival == nil {
		return nil, err
	}
	return []string{rival.DN, claimant.DN}, nil
}

// MissingIndex returns an index that would speed up a search with this filter, if there is one.
func (v *View) MissingIndex(f filter.Filter) (Index, bool) { return v.source().MissingIndex(f) }
