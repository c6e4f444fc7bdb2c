package service

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/linked/merge"
	"github.com/repnode/repnode/internal/store/search"
)

// maxNotedDuplicates bounds those that a link's status shows. `unique list` finds all.
const maxNotedDuplicates = 16

// arrivals is what a running link has brought that needs an operator's eye.
type arrivals struct {
	duplicates                        []search.Claim
	stamps, urls, unrepaired, revoked bool
}

// noteArrivals logs what is new of that, and keeps it for the link's status.
func (s *Service) noteArrivals(link *catalog.Link, o merge.Outcome) {
	value, running := s.links.Load(link.Number)
	if !running || len(o.Duplicates) == 0 && !o.Stamps && !o.URLs && !o.Unrepaired && !o.Revoked {
		return
	}
	r := value.(*LinkReport)
	r.mu.Lock()
	was := &r.arrivals
	news := arrivals{stamps: o.Stamps && !was.stamps, urls: o.URLs && !was.urls, unrepaired: o.Unrepaired && !was.unrepaired, revoked: o.Revoked}
	news.duplicates = slices.DeleteFunc(slices.Clone(o.Duplicates), func(c search.Claim) bool { return slices.Contains(was.duplicates, c) })
	duplicates := slices.Concat(was.duplicates, news.duplicates)
	*was = arrivals{duplicates[max(0, len(duplicates)-maxNotedDuplicates):], was.stamps || o.Stamps, was.urls || o.URLs, was.unrepaired || o.Unrepaired, was.revoked || o.Revoked}
	r.mu.Unlock()
	if view, err := s.store().View(); err == nil {
		defer view.Close()
		for _, warning := range news.warnings(view) {
			s.Logger().Warn(warning, "link", link.Name())
		}
	}
}

// warnings words what still holds of the arrivals.
func (a arrivals) warnings(view *store.View) (warnings []string) {
	set := view.Catalog().Safeguards()
	if a.stamps && set.GetPasswordPolicy() == "" {
		warnings = append(warnings, "accounts have come with a pwdAccountLockedTime that only a password policy enforces, so they can log in here: see `repnode set password-policy`")
	}
	if a.urls && !set.GetDynamicGroups() {
		warnings = append(warnings, "dynamic groups have come, and have no members here: see `repnode set dynamic-groups`")
	}
	if a.unrepaired {
		warnings = append(warnings, "some references to a deleted or renamed entry were left as they are, since they are required or too many")
	}
	if a.revoked && strings.Contains(view.Access(), access.Revoked) {
		warnings = append(warnings, "access rules have been revoked, since their entries are gone or replaced: see `repnode access show`")
	}
	for _, claim := range a.duplicates {
		if dns, _ := view.Rival(claim); len(dns) > 0 { // A failure of the store shows elsewhere.
			warning := fmt.Sprintf("a duplicate has come: %s and %s share a value of %s; `repnode unique list` shows all", slices.Min(dns), slices.Max(dns), claim.Attribute)
			if !slices.Contains(warnings, warning) {
				warnings = append(warnings, warning)
			}
		}
	}
	return warnings
}
