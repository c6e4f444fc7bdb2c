package schema

import "slices"

// essentialNames are built into slapd too, so that no site has another version of them, or are what groups rest on.
var essentialNames = []string{
	"objectClass", "aliasedObjectName", "name", "cn", "uid", "uidNumber", "gidNumber", "userPassword", "description",
	"labeledURI", "seeAlso", "distinguishedName", "member", "uniqueMember",
	"top", "alias", "extensibleObject", "glue", "referral", "subentry", "subschema", "OpenLDAProotDSE",
}

// essential reports whether def has the OID of a standard definition that the server itself relies on.
func essential(def Definition) bool {
	builtIn := Standard().definitionOf(def)
	return builtIn.Usage != UserApplications || slices.Contains(essentialNames, builtIn.Name())
}

// MayVary reports whether d has the OID and a name of a standard definition whose place it can take
// as a Variant. What the server relies on has none: cn, member and the operational attributes, for example.
func (d Definition) MayVary() bool {
	i := slices.IndexFunc(Standard().standard, d.sameElement)
	return i >= 0 && d.Usage == UserApplications && !essential(d) &&
		slices.ContainsFunc(Standard().standard[i].Names, func(name string) bool { return containsFold(d.Names, name) })
}

// markVariants flags every version of a standard definition, if one is flagged. Whether one of them
// widens the standard one depends on what it inherits, so beside a variant it could not be read back.
func (s *Schema) markVariants(user []Definition) {
	if slices.ContainsFunc(slices.Concat(s.user, user), func(def Definition) bool { return def.Variant }) {
		for i, def := range user {
			user[i].Variant = def.MayVary()
		}
	}
}
