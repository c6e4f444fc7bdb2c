package ldap_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	client "github.com/go-ldap/ldap/v3"
)

// generator makes up operations from a small vocabulary, so that they often collide.
type generator struct {
	*rand.Rand
	// existing lists the DNs of a little while ago.
	existing []string
}

var (
	words = []string{"Ada", "ada", "Ada  Lovelace", "ADA LOVELACE", "Bob", "Bobby", "Zoë", "ZOË", "O'Neil", "a,b", "x+y", "Müller", "Smith", "Smyth", "7", "a*b"}
	ints  = []string{"0", "1", "7", "10", "-3", "1000", "99999999999"}

	vocabulary = map[string][]string{
		"cn": words, "sn": words, "ou": words, "uid": words, "description": words, "title": words, "displayName": words,
		"cn;lang-de": words, "description;lang-en-us": words, "description;lang-en": words, "commonName": words, "2.5.4.4": words,
		"uidNumber": ints, "gidNumber": ints,
		"mail":            {"ada@example.com", "ADA@example.com", "bob@example.org"},
		"homeDirectory":   {"/home/ada", "/home/Ada", "/home/bob"},
		"telephoneNumber": {"+1 555 0100", "+1-555-0100", "+15550101", "0200"},
		"x121Address":     {"12 34", "1234", "99"},
		"postalAddress":   {"1 Main St$Springfield", "1 main st $ springfield", "Elsewhere"},
		"labeledURI":      {"http://a", "http://A"},
		"userPassword":    {"one", "One", secretHash},
		"jpegPhoto":       {"\xff\xd8\xff", "\x00\x01"},
		"seeAlso":         {"cn=Ada," + suffix, "CN=ada, DC=Example,DC=com", "ou=Bob," + suffix},
		"objectClass":     {"top", "person", "inetOrgPerson", "organizationalPerson", "posixAccount", "extensibleObject", "organizationalUnit", "PERSON"},
	}
	attributes = []string{
		"cn", "cn", "sn", "sn", "ou", "uid", "description", "description", "title", "displayName", "cn;lang-de", "description;lang-en-us",
		"description;lang-en", "commonName", "2.5.4.4", "uidNumber", "gidNumber", "mail", "homeDirectory", "telephoneNumber", "x121Address",
		"postalAddress", "labeledURI", "userPassword", "jpegPhoto", "seeAlso", "objectClass",
	}
	templates = [][]string{
		{"organizationalUnit", "ou"},
		{"person", "cn", "sn"},
		{"inetOrgPerson", "cn", "sn", "mail", "telephoneNumber", "description"},
		{"inetOrgPerson posixAccount", "uid", "cn", "sn", "uidNumber", "gidNumber", "homeDirectory"},
		{"inetOrgPerson extensibleObject", "uid", "cn", "sn", "seeAlso"},
	}
	// stableOperational lists the operational attributes whose values do not depend on the server.
	stableOperational = []string{"entryDN", "hasSubordinates", "structuralObjectClass", "creatorsName", "modifiersName", "subschemaSubentry"}
)

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *generator) attribute() string {
	if g.oneIn(40) {
		return g.pick("noSuchThing", "entryUUID", "cn;bogus", "createTimestamp")
	}
	return g.pick(attributes...)
}

func (g *generator) value(attribute string) string {
	if values := vocabulary[attribute]; values != nil && !g.oneIn(40) {
		return g.pick(values...)
	}
	return g.pick("", "né", "007", "x y")
}

func (g *generator) values(attribute string, n int) (values []string) {
	for range n {
		values = append(values, g.value(attribute))
	}
	return values
}

func (g *generator) rdn(attribute string) string {
	return attribute + "=" + client.EscapeDN(g.pick(words...))
}

func (g *generator) target() string {
	dn := suffix
	if len(g.existing) > 0 && !g.oneIn(8) {
		dn = g.pick(g.existing...)
	}
	switch g.IntN(50) {
	case 0, 1, 2:
		return g.rdn("cn") + "," + dn
	case 3:
		return "ou=x,ou=y," + dn
	case 4:
		return g.pick("dc=elsewhere", "nonsense", "bogus=1,"+suffix, "cn=,"+suffix)
	case 5, 6:
		return strings.ToUpper(dn)
	}
	return dn
}

func (g *generator) add() *client.AddRequest {
	template := templates[g.IntN(len(templates))]
	rdn := g.rdn(template[1])
	if len(template) > 2 && g.oneIn(10) {
		rdn += "+" + g.rdn("sn")
	}
	r := client.NewAddRequest(rdn+","+g.target(), nil)
	r.Attribute("objectClass", strings.Fields(template[0]))
	used := map[string]bool{"objectClass": true, "commonName": true, "2.5.4.4": true}
	for _, attribute := range append(template[1:len(template):len(template)], g.attribute(), g.attribute())[:len(template)-1+g.IntN(3)] {
		if !used[attribute] && !g.oneIn(30) {
			r.Attribute(attribute, g.values(attribute, 1+g.IntN(8)/7))
		}
		used[attribute] = true
	}
	return r
}

func (g *generator) modify() *client.ModifyRequest {
	r := client.NewModifyRequest(g.target(), nil)
	for range 1 + g.IntN(4)/3 {
		switch attribute := g.attribute(); g.IntN(10) {
		case 0, 1, 2:
			r.Add(attribute, g.values(attribute, 1+g.IntN(2)))
		case 3, 4, 5:
			r.Delete(attribute, g.values(attribute, g.IntN(2)))
		case 6:
			r.Increment(g.pick("uidNumber", "gidNumber", "uidNumber", "sn"), g.pick("1", "-5", "100"))
		default:
			r.Replace(attribute, g.values(attribute, g.IntN(3)))
		}
	}
	if g.oneIn(10) {
		r.Controls = append(r.Controls, assertion(g.filter(1)))
	}
	// slapd is not permissive about deleting a value that is absent.
	deletesValue := func(c client.Change) bool {
		return c.Operation == client.DeleteAttribute && len(c.Modification.Vals) > 0
	}
	if g.oneIn(10) && !slices.ContainsFunc(r.Changes, deletesValue) {
		r.Controls = append(r.Controls, permissive)
	}
	return r
}

func (g *generator) rename() *client.ModifyDNRequest {
	r := client.NewModifyDNRequest(g.target(), g.rdn(g.pick("cn", "cn", "ou", "uid", "sn")), g.oneIn(2), "")
	if g.oneIn(2) {
		r.NewSuperior = g.target()
	}
	return r
}

func (g *generator) search() *client.SearchRequest {
	r := query(suffix, client.ScopeWholeSubtree, g.filter(3), nil)
	if g.oneIn(3) {
		r.BaseDN, r.Scope = g.target(), g.IntN(4)
	}
	for range g.IntN(3) {
		r.Attributes = append(r.Attributes, g.pick(g.pick(attributes...), g.pick(stableOperational...), "*", "1.1", "name", "description;lang-en-", "@person", "bogus"))
	}
	if r.TypesOnly = g.oneIn(10); g.oneIn(15) {
		r.SizeLimit = 1 + g.IntN(4)
	}
	return r
}

func (g *generator) filter(depth int) string {
	if depth == 0 || g.oneIn(2) {
		return g.item()
	}
	if g.oneIn(3) {
		return "(!" + g.filter(depth-1) + ")"
	}
	operands := g.filter(depth - 1)
	for range g.IntN(3) {
		operands += g.filter(depth - 1)
	}
	return "(" + g.pick("&", "|") + operands + ")"
}

func (g *generator) item() string {
	attribute := g.attribute()
	raw := g.value(attribute)
	if g.oneIn(10) {
		attribute, raw = g.pick("name", "description;lang-en-", "name;lang-de"), g.pick(words...)
	}
	value := client.EscapeFilter(raw)
	switch g.IntN(12) {
	case 0:
		return "(" + attribute + "=*)"
	case 1, 2:
		return "(" + attribute + g.pick(">=", "<=") + value + ")"
	case 3, 4, 5:
		return "(" + attribute + "=" + g.pattern(raw) + ")"
	case 6:
		rule := g.pick(":caseExactMatch", ":caseIgnoreMatch", ":dn", ":dn:2.5.13.5", ":integerOrderingMatch", ":1.2.840.113556.1.4.803", ":bogusMatch", "")
		return fmt.Sprintf("(%s%s:=%s)", attribute, rule, value)
	case 7:
		return g.pick("(hasSubordinates=TRUE)", "(structuralObjectClass=person)", "(entryDN=OU=Bob,"+suffix+")", "(:caseExactMatch:=Ada)",
			"(createTimestamp>=20000101000000Z)", "(sn~=Smith)", "(uidNumber~=7)")
	}
	return "(" + attribute + "=" + value + ")"
}

// pattern makes a substrings pattern of some pieces of value.
func (g *generator) pattern(value string) string {
	// slapd lets a piece span the lines of a postal address, which RFC 4517 rules out.
	runes := []rune(strings.ReplaceAll(value, "$", "") + "x")
	piece := func(from, to int) string { return client.EscapeFilter(string(runes[from:to])) }
	cut := g.IntN(len(runes))
	end := max(len(runes)-1, cut+1)
	return g.pick(piece(0, cut+1)+"*", "*"+piece(cut, end), "*"+piece(cut, min(cut+2, end))+"*", piece(0, 1)+"*"+piece(cut, end))
}

var permissive = client.NewControlString("1.2.840.113556.1.4.1413", true, "")

func assertion(filter string) client.Control {
	return client.NewControlString("1.3.6.1.1.12", true, string(must(client.CompileFilter(filter)).Bytes()))
}
