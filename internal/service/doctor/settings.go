package doctor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/store/catalog"
)

func (e *examination) checkSafeguards() {
	c := e.view.Catalog()
	if len(c.References()) == 0 {
		e.find("references", "repnode set references on", "references are off, so a newcomer with a leaver's name gets their groups")
	}
	if c.Safeguards().GetPasswordPolicy() == "" {
		remedy := "repnode init"
		if slices.Contains(c.Declined(), catalog.DeclinedPolicy) {
			remedy = "repnode set password-policy DN"
		}
		e.find("password-policy", remedy, "there is no password policy, so any password will do, and guessing locks nobody out")
	}
	if !c.KeepsHistory() {
		e.find("history", "repnode set keep-history 30d", "the history is off, so no change can be undone")
	}
	if !c.HashCleartext() {
		e.find("hash-cleartext", "repnode set hash-cleartext on", "passwords that arrive in the clear are stored so")
	}
}

func (e *examination) checkRules(context.Context) error {
	const remedy = "repnode access show > rules; $EDITOR rules; repnode access load rules"
	c := e.view.Catalog()
	rules, unfit := c.Rules()
	var warnings []string
	var err error
	if unfit != nil {
		warnings = []string{"they do not fit the schema, so only the administrator has access: " + unfit.Error()}
	} else {
		warnings, err = rules.Review(c.Suffix(), c.Administrator(), e.presence)
	}
	for _, warning := range warnings {
		e.find("access", remedy, "access rules: %s", warning)
	}
	return err
}

func (e *examination) presence(dn string) (access.Presence, error) {
	entry, err := e.view.Get(dn, "memberURL")
	switch {
	case errors.Is(err, directory.ErrNoSuchEntry):
		return access.Absent, nil
	case len(entry.Attributes) > 0:
		return access.DynamicGroup, nil
	}
	return access.Present, err
}

// checkDuplicates looks at the rules that are set, and at those that an init would set.
func (e *examination) checkDuplicates(ctx context.Context) error {
	c := e.view.Catalog()
	rules := slices.Clone(c.Unique())
	for _, attribute := range people.UniqueAttributes {
		set := slices.ContainsFunc(rules, func(rule catalog.UniqueRule) bool { return rule.Kind.Name == attribute })
		if kind, err := c.Kind(attribute); err == nil && !set && !slices.Contains(c.Declined(), catalog.DeclinedUnique+attribute) {
			rules = append(rules, catalog.UniqueRule{Kind: kind})
		}
	}
	for _, rule := range rules {
		duplicates, err := e.view.Duplicates(ctx, rule)
		if err != nil {
			return err
		}
		var shared tally
		for _, d := range duplicates {
			shared.add(d.Value + ": " + strings.Join(d.Holders, "; "))
		}
		name := rule.Kind.Name
		remedy := "repnode user set DN " + name + "=VALUE"
		if rule.Definition == nil {
			remedy += "; repnode unique add " + name
		}
		e.report(shared, "duplicates", remedy, "duplicate "+name+" is shared by several entries", "duplicate values of "+name+" are shared by several entries")
	}
	return nil
}

func (e *examination) checkBook(ctx context.Context) error {
	whole := people.Local{Service: e.service}
	book, err := people.Open(ctx, whole, whole)
	if err != nil {
		return err
	}
	if _, err := book.Resolve(ctx, "admins", people.KindGroup); errors.Is(err, directory.ErrUnwilling) {
		e.find("duplicates", "repnode group rename DN NAME", "several groups are called admins, and programs that go by that name trust them all").Examples = []string{host.ValidText(err.Error())}
	}
	dns, err := book.LockableApps(ctx)
	var lockable tally
	for _, dn := range dns {
		lockable.add(dn)
	}
	e.report(lockable, "apps", "repnode init", "application can be locked out by a stranger's guesses", "applications can be locked out by a stranger's guesses")
	return err
}
