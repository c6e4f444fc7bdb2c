package migration

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/link/slapdaccess"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/search"
	pb "github.com/repnode/repnode/proto"
)

// judgeOverlay reports whether a directive is about an overlay that can be carried over.
func (p *Plan) judgeOverlay(d slapdconfig.Directive) bool {
	switch d.Key {
	case "overlay":
		p.overlay(d)
	case "memberofgroupoc", "memberofmemberad", "memberofmemberofad":
		p.note(NotNeeded, d, "see its overlay")
	case "memberofrefint":
		if !d.On() {
			return false
		}
		p.addReferences(d, []string{cmp.Or(p.directives.Last("memberofmemberad").Value, catalog.Member)})
	case "refintattributes":
		p.addReferences(d, d.Args)
	case "uniqueuri":
		p.uniqueURIs(d)
	case "uniqueattributes":
		p.unique(d, p.directives.Last("uniquebase").Value, d.Args, "")
	case "uniquebase":
		p.note(Carried, d, "")
	case "ppolicydefault":
		p.Policy = d.Value
		p.note(Carried, d, "the password policy")
	case "ppolicyhashcleartext":
		p.mention(NotNeeded, d, "new passwords are hashed, unless you `repnode set hash-cleartext off`")
	case "lastbind":
		if !d.On() {
			return false
		}
		p.Early.LastLogin = new(true)
		p.note(Carried, d, "last-login on")
	case "dynlistattrset":
		p.dynamic(d)
	default:
		return false
	}
	return true
}

func (p *Plan) overlay(d slapdconfig.Directive) {
	switch name := strings.ToLower(d.Value); {
	case name == "syncprov":
		p.Syncs = true
		p.note(NotNeeded, d, "every node serves consumers")
	case name == "sssvlv", name == "deref":
		p.note(NotNeeded, d, "its controls are always there")
	case name == "memberof" && p.memberOfGroups() == nil:
		p.note(NoEqual, d, "only memberOf is computed, and only from member and uniqueMember")
	case name == "memberof":
		p.note(Carried, d, "memberOf is always there, for member and uniqueMember of every class", "narrower: it shows only the groups that the client may read")
	case name == "lastbind":
		p.Early.LastLogin = new(true)
		p.note(Carried, d, "last-login on, which keeps pwdLastSuccess in place of authTimestamp")
	case name == "ppolicy" && p.directives.Last("ppolicydefault").Value == "":
		p.Policy = account.NoDefault
		p.note(Carried, d, "password-policy per-account")
	case slices.Contains([]string{"otp", "rwm", "translucent", "denyop", "rbac", "cloak"}, name):
		p.note(p.widening(), d, "it may limit who can log in or what they see, and is not carried over")
	case slices.Contains([]string{"ppolicy", "refint", "unique", "dynlist"}, name):
		p.note(Carried, d, "")
	default:
		p.note(NoEqual, d, "it is not carried over")
	}
}

// memberOfGroups returns the kind of group that the memberof overlay follows, or nil unless memberOf here follows it too.
func (p *Plan) memberOfGroups() *slapdaccess.Group {
	value := func(key, byDefault string) string { return cmp.Or(p.directives.Last(key).Value, byDefault) }
	listing := p.storedName(value("memberofmemberad", catalog.Member))
	if !p.hasOverlay("memberof") || !listsMembers(listing) || p.storedName(value("memberofmemberofad", catalog.MemberOf)) != catalog.MemberOf {
		return nil
	}
	return &slapdaccess.Group{Class: value("memberofgroupoc", "groupOfNames"), Attribute: listing}
}

func listsMembers(name string) bool { return name == catalog.Member || name == catalog.UniqueMember }

// storedName returns "" for an unknown attribute.
func (p *Plan) storedName(name string) string {
	if t := p.cluster.Schema.Attribute(name); t != nil {
		return t.Name()
	}
	return ""
}

func (p *Plan) addReferences(d slapdconfig.Directive, attributes []string) {
	var added, others []string
	for _, name := range attributes {
		switch t := p.cluster.Schema.Attribute(name); {
		case t != nil && t.Name() == catalog.MemberOf:
		case t == nil || !names.HeldBy(t) || t.ReadOnly():
			others = append(others, name)
		default:
			added = append(added, t.Name())
		}
	}
	if len(others) > 0 {
		p.note(NoEqual, d, "references cannot follow "+strings.Join(others, ", "))
	}
	if len(added) > 0 {
		p.Early.References = &pb.AttributeNames{Names: append(p.Early.References.GetNames(), added...)}
		p.note(Carried, d, "references for "+strings.Join(added, ", "), "names in the access rules then follow renames and deletes too")
	} else if len(others) == 0 {
		p.note(NotNeeded, d, "memberOf follows by itself")
	}
}

func (p *Plan) uniqueURIs(d slapdconfig.Directive) {
	// cn=config keeps the quotes of slapd.conf, around keywords and URLs alike.
	words := strings.Split(strings.ReplaceAll(d.Value, `"`, ""), "ldap:///")
	if strings.Contains(strings.ToLower(words[0]), "ignore") || len(words) == 1 {
		p.note(NoEqual, d, "a rule names its attributes: see `repnode unique add`")
		return
	}
	for _, text := range words[1:] {
		parts := append(strings.Split(strings.TrimSpace(text), "?"), "", "", "")
		base, err := url.PathUnescape(parts[0])
		var stricter string
		switch {
		case err != nil || parts[1] == "":
			p.note(NoEqual, d, "a rule names its attributes: see `repnode unique add`")
			continue
		case parts[3] != "" && slices.ContainsFunc(strings.Split(parts[1], ","), func(name string) bool { return p.storedName(name) == "gidNumber" }):
			p.note(NoEqual, d, "a rule has no filter, and accounts share the gidNumber of their group: add one for the subtree of the groups with `repnode unique add`")
			continue
		case !strings.EqualFold(parts[2], "sub") || parts[3] != "":
			stricter = "stricter: it holds for the whole subtree, whatever the scope and the filter"
		}
		p.unique(d, base, strings.Split(parts[1], ","), stricter)
	}
}

func (p *Plan) unique(d slapdconfig.Directive, base string, attributes []string, stricter string) {
	for _, name := range attributes {
		if t := p.cluster.Schema.Attribute(name); t == nil || t.Equality() == nil || t.Secret() || t.ReadOnly() {
			p.note(NoEqual, d, name+" cannot be unique here")
			continue
		}
		p.Unique = append(p.Unique, &pb.UniqueRule{Attribute: name, Base: base})
		p.note(Carried, d, "unique "+name, slices.DeleteFunc([]string{stricter}, func(s string) bool { return s == "" })...)
	}
}

// memberForm is the last argument of dynlist-attrset: member[+memberOf[@class[*]]].
var memberForm = regexp.MustCompile(`^([^:+@*]+)(?:\+([^:+@*]+)(@[^*]+)?)?(\*)?$`)

func (p *Plan) dynamic(d slapdconfig.Directive) {
	var form []string
	if len(d.Args) == 3 {
		form = memberForm.FindStringSubmatch(d.Args[2])
	}
	if form == nil || !listsMembers(p.storedName(form[1])) || form[2] != "" && p.storedName(form[2]) != catalog.MemberOf {
		p.note(NoEqual, d, "a dynamic group has only member values here, which show in memberOf")
		return
	}
	usual := strings.EqualFold(d.Args[0], search.DynamicClass) && strings.EqualFold(d.Args[1], search.MemberURL) && p.storedName(form[1]) == catalog.Member
	switch {
	case usual:
		p.Early.DynamicGroups, p.Early.DynamicMembersOnly = new(true), form[2] == ""
		p.note(Carried, d, "dynamic-groups "+service.DynamicMode(true, form[2] == ""))
	case form[3] != "":
		p.note(NoEqual, d, "memberOf is there for the listed members, but only a groupOfURLs with memberURL is dynamic")
	default:
		p.note(NoEqual, d, "only a groupOfURLs with memberURL and member is dynamic")
	}
	switch {
	case form[4] == "":
	case len(p.groups) > 0 || p.cluster.OwnRules != nil && p.cluster.OwnRules.UsesGroups():
		p.note(NoEqual, d, "nested-groups stays off, since inner groups would then get the rights that the access rules give to outer ones")
	default:
		p.Early.NestedGroups = new(true)
		p.note(Carried, d, "nested-groups on")
	}
}
