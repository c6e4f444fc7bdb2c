package migration

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/link/slapdaccess"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/catalog"
)

// maxNamed is how many accounts that cannot log in are named.
const maxNamed = 1000

// SurveyAttributes are those that a Survey looks at.
var SurveyAttributes = []string{catalog.ObjectClass, password.Attribute, catalog.Member, catalog.UniqueMember, catalog.EntryUUID}

// Survey completes a plan by what the entries say.
type Survey struct {
	// Entries counts all, and Accounts those with a password.
	Entries, Accounts int
	// Barred counts the accounts whose passwords cannot be checked here, and Named has a line for each of the first.
	Barred int
	Named  []string
	// SuffixUUID is the entryUUID of the suffix, if it shows one.
	SuffixUUID string

	plan *Plan
	// The keys of groups, and the three names, are normalised DNs.
	groups               map[string][]slapdaccess.Group
	suffix, root, policy string
	hasPolicy            bool
}

// Survey returns the survey that must see every entry, and then be finished.
func (p *Plan) Survey() *Survey {
	s := &Survey{plan: p, groups: map[string][]slapdaccess.Group{}}
	s.suffix, s.root, s.policy = s.normal(p.cluster.Suffix), s.normal(p.RootDN), s.normal(p.Policy)
	for _, g := range p.groups {
		if known := s.groups[s.normal(g.DN)]; !slices.Contains(known, g) {
			s.groups[s.normal(g.DN)] = append(known, g)
		}
	}
	return s
}

// normal returns "" for a name that does not fit the schema.
func (s *Survey) normal(dn string) string {
	normal, _ := names.Normal(s.plan.cluster.Schema, dn)
	return normal
}

// Visit takes in one entry.
func (s *Survey) Visit(e directory.Entry) {
	s.Entries++
	name, passwords := s.normal(e.DN), e.Values(password.Attribute)
	if name == "" {
		return
	}
	usable := slices.IndexFunc(passwords, canLogIn)
	switch name {
	case s.suffix:
		s.SuffixUUID = e.Value(catalog.EntryUUID)
	case s.policy:
		s.hasPolicy = s.hasClass(e, "pwdPolicy")
	case s.root:
		s.visitRoot(passwords, usable)
		return
	}
	for _, g := range s.groups[name] {
		s.checkGroup(e, g)
	}
	if len(passwords) > 0 {
		s.Accounts++
	}
	if i := slices.IndexFunc(passwords, func(value string) bool { return password.IsHashed(value) && !password.Bars(value) }); usable < 0 && i >= 0 {
		if s.Barred++; s.Barred <= maxNamed {
			scheme, _, _ := strings.Cut(passwords[i], "}")
			s.Named = append(s.Named, fmt.Sprintf("%s: its %s} password cannot be checked here", e.DN, scheme))
		}
	}
}

// visitRoot finds the password of a root DN that has none in the configuration.
func (s *Survey) visitRoot(passwords []string, usable int) {
	p := s.plan
	if d := p.directives.Last("rootdn"); usable >= 0 && p.RootPassword == "" {
		p.RootPassword = passwords[usable]
		p.note(Carried, d, "the password of its entry")
	} else if usable >= 0 && passwords[usable] != p.RootPassword {
		p.note(NoEqual, d, "the administrator has one password, so that of its entry no longer counts")
	}
}

func (s *Survey) hasClass(e directory.Entry, name string) bool {
	wanted := s.plan.cluster.Schema.Class(name)
	return slices.ContainsFunc(e.Values(catalog.ObjectClass), func(have string) bool {
		class := s.plan.cluster.Schema.Class(have)
		return class != nil && class.Is(wanted)
	})
}

// checkGroup stops at members that would count here, and that slapd overlooks.
func (s *Survey) checkGroup(e directory.Entry, g slapdaccess.Group) {
	for _, attribute := range []string{catalog.Member, catalog.UniqueMember} {
		if len(e.Values(attribute)) > 0 && (attribute != g.Attribute || !s.hasClass(e, g.Class)) {
			text := fmt.Sprintf("the %s values of %s would count here, and slapd counts only %s in a %s", attribute, e.DN, g.Attribute, g.Class)
			s.plan.Items = append(s.plan.Items, Item{Verdict: Stops, Source: g.Source, Text: text})
		}
	}
}

// Finish drops from the plan what turns out to be missing.
func (s *Survey) Finish() {
	p := s.plan
	if p.Policy == "" || s.hasPolicy {
		return
	}
	source := p.directives.Last("ppolicydefault").Source
	i := slices.IndexFunc(p.Items, func(item Item) bool { return item.Source == source })
	p.Items[i].Verdict, p.Items[i].Text = NoEqual, fmt.Sprintf("there is no policy %s, and without a default none holds here: see `repnode set password-policy`", p.Policy)
	p.Policy = ""
}
