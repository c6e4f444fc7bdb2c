package migration

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/link/slapdaccess"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/catalog"
)

// maxNamed is how many accounts that cannot log in are named.
const maxNamed = 1000

// schemeName matches what is hardly the start of a cleartext password.
var schemeName = regexp.MustCompile(`^\{[A-Z0-9_-]{1,24}\}`)

// SurveyAttributes are those that a Survey looks at.
var SurveyAttributes = []string{catalog.ObjectClass, password.Attribute, catalog.Member, catalog.UniqueMember, catalog.MemberOf, catalog.EntryUUID}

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
	// The keys of groups, and the names, are normalised DNs.
	groups               map[string][]slapdaccess.Group
	suffix, root, policy string
	hasPolicy            bool
	// admin is the name that the administrator has here.
	admin string
	// unstored counts a membership up if its group lists it, and down if its member stores it. It and
	// present, the set of all entries, are kept only for the groups that a filter on memberOf names.
	unstored map[membership]int
	present  map[string]bool
}

type membership struct{ group, member string }

// Survey returns the survey that must see every entry, and then be finished.
func (p *Plan) Survey() *Survey {
	s := &Survey{plan: p, groups: map[string][]slapdaccess.Group{}, unstored: map[membership]int{}, present: map[string]bool{}}
	s.admin = s.normal(names.Administrator(p.Early.GetAdminDn(), p.cluster.Suffix))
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
	s.countMembers(name, e)
	if len(passwords) > 0 {
		s.Accounts++
	}
	if i := slices.IndexFunc(passwords, func(value string) bool { return password.IsHashed(value) && !password.Bars(value) }); usable < 0 && i >= 0 {
		s.bar(e.DN, strings.TrimSpace("its "+schemeName.FindString(passwords[i]))+" password cannot be checked here")
	} else if usable >= 0 && name == s.admin {
		s.bar(e.DN, "that is the administrator's name here")
	}
}

func (s *Survey) bar(dn, why string) {
	if s.Barred++; s.Barred <= maxNamed {
		s.Named = append(s.Named, dn+": "+why)
	}
}

func (s *Survey) countMembers(name string, e directory.Entry) {
	byMemberOf := func(g slapdaccess.Group) bool { return g.ByMemberOf }
	if !slices.ContainsFunc(s.plan.groups, byMemberOf) {
		return
	}
	s.present[name] = true
	if i := slices.IndexFunc(s.groups[name], byMemberOf); i >= 0 {
		for _, dn := range e.Values(s.groups[name][i].Attribute) {
			s.unstored[membership{name, s.normal(dn)}]++
		}
	}
	for _, dn := range e.Values(catalog.MemberOf) {
		if group := s.normal(dn); slices.ContainsFunc(s.groups[group], byMemberOf) {
			s.unstored[membership{group, name}]--
		}
	}
}

// visitRoot finds the password of a root DN that has none in the configuration.
func (s *Survey) visitRoot(passwords []string, usable int) {
	p := s.plan
	if d := p.directives.Last("rootdn"); usable >= 0 && p.RootPassword == "" {
		p.RootPassword = passwords[usable]
		p.note(Carried, d, "the password that its entry has now")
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

// Finish takes into the plan what turns out to be missing.
func (s *Survey) Finish() {
	p := s.plan
	outOfStep := map[string]bool{}
	for m, balance := range s.unstored {
		outOfStep[m.group] = outOfStep[m.group] || balance != 0 && s.present[m.member]
	}
	for _, g := range p.groups {
		if g.ByMemberOf && outOfStep[s.normal(g.DN)] {
			text := fmt.Sprintf("the members of %s are not the entries that have it in memberOf, which is computed here; write the group anew on the old server", g.DN)
			p.Items = append(p.Items, Item{Verdict: Stops, Source: g.Source, Text: text})
		}
	}
	if p.Policy == "" || p.Policy == account.NoDefault || s.hasPolicy {
		return
	}
	source := p.directives.Last("ppolicydefault").Source
	i := slices.IndexFunc(p.Items, func(item Item) bool { return item.Source == source })
	p.Items[i].Verdict, p.Items[i].Text = Carried, fmt.Sprintf("there is no policy %s: password-policy per-account", p.Policy)
	p.Policy = account.NoDefault
}
