package catalog

import (
	"slices"
	"strings"
)

// CutUID splits a value of an attribute that names entries into its DN and, for one like uniqueMember, its "#'0101'B".
func (k *Kind) CutUID(value string) (dn, uid string) {
	i := strings.LastIndex(value, "#'")
	if i < 1 || k.Type.Equality().Name() != "uniqueMemberMatch" || value[i-1] == '\\' || strings.TrimLeft(value[i+2:], "01") != "'B" {
		return value, ""
	}
	return value[:i], value[i:]
}

// ReferenceTerm returns the term of a normal form in the index of Referrers.
func (k *Kind) ReferenceTerm(normal string) string {
	if k.Type.Name() == MemberUID {
		return UIDPrefix(normal) + normal
	}
	dn, uid := k.CutUID(normal)
	return SubtreePrefix(dn) + uid
}

// Referred reverses ReferenceTerm.
func (k *Kind) Referred(term string) (normal string) {
	if k.Type.Name() == MemberUID {
		_, normal, _ = strings.Cut(term, "\x00")
		return normal
	}
	rdns := strings.Split(term, ",")
	rdns, uid := rdns[:len(rdns)-1], rdns[len(rdns)-1]
	slices.Reverse(rdns)
	return strings.Join(rdns, ",") + uid
}

// SubtreePrefix starts the terms of all references to the entry with a normalised DN, and to those below it.
func SubtreePrefix(normalDN string) string {
	rdns := strings.Split(normalDN, ",")
	slices.Reverse(rdns)
	return strings.Join(rdns, ",") + ","
}

// UIDPrefix starts the terms of a memberUid in any case: it tells cases apart, but uid does not.
func UIDPrefix(normal string) string { return strings.ToLower(normal) + "\x00" }
