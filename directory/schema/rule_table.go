package schema

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/repnode/repnode/directory/internal/normal"
)

// use is the kind of filter item that a rule serves.
type use uint8

const (
	useEquality use = iota
	useOrdering
	useSubstrings
	useExtensible
)

type ruleSpec struct {
	oid, name string
	// syntax is that of the values which the rule compares.
	syntax string
	use    use
	form   *form
	// test makes the Test of a rule that only extensible matches use, or of an
	// equality rule's assertion that has no key.
	test func(s *Schema, assertion string) (Test, bool)
}

const (
	openLDAP  = "1.3.6.1.4.1.4203."
	csnSyntax = openLDAP + "666.11.2.1"
)

var ruleSpecs = []*ruleSpec{
	{"2.5.13.0", "objectIdentifierMatch", rfc4517 + "38", useEquality, oidForm, nil},
	{"2.5.13.1", "distinguishedNameMatch", rfc4517 + "12", useEquality, dnForm, nil},
	{"2.5.13.2", "caseIgnoreMatch", rfc4517 + "15", useEquality, caseIgnoreForm, nil},
	{"2.5.13.3", "caseIgnoreOrderingMatch", rfc4517 + "15", useOrdering, caseIgnoreForm, nil},
	{"2.5.13.4", "caseIgnoreSubstringsMatch", rfc4517 + "15", useSubstrings, caseIgnoreForm, nil},
	{"2.5.13.5", "caseExactMatch", rfc4517 + "15", useEquality, caseExactForm, nil},
	{"2.5.13.6", "caseExactOrderingMatch", rfc4517 + "15", useOrdering, caseExactForm, nil},
	{"2.5.13.7", "caseExactSubstringsMatch", rfc4517 + "15", useSubstrings, caseExactForm, nil},
	{"2.5.13.8", "numericStringMatch", rfc4517 + "36", useEquality, numericForm, nil},
	{"2.5.13.9", "numericStringOrderingMatch", rfc4517 + "36", useOrdering, numericForm, nil},
	{"2.5.13.10", "numericStringSubstringsMatch", rfc4517 + "36", useSubstrings, numericForm, nil},
	{"2.5.13.11", "caseIgnoreListMatch", rfc4517 + "41", useEquality, listForm, nil},
	{"2.5.13.12", "caseIgnoreListSubstringsMatch", rfc4517 + "41", useSubstrings, listForm, nil},
	{"2.5.13.13", "booleanMatch", rfc4517 + "7", useEquality, booleanForm, nil},
	{"2.5.13.14", "integerMatch", rfc4517 + "27", useEquality, integerForm, nil},
	{"2.5.13.15", "integerOrderingMatch", rfc4517 + "27", useOrdering, integerForm, nil},
	{"2.5.13.16", "bitStringMatch", rfc4517 + "6", useEquality, bitsForm, nil},
	{"2.5.13.17", "octetStringMatch", rfc4517 + "40", useEquality, octetsForm, nil},
	{"2.5.13.18", "octetStringOrderingMatch", rfc4517 + "40", useOrdering, octetsForm, nil},
	{"2.5.13.19", "octetStringSubstringsMatch", rfc4517 + "40", useSubstrings, octetsForm, nil},
	{"2.5.13.20", "telephoneNumberMatch", rfc4517 + "50", useEquality, telephoneForm, nil},
	{"2.5.13.21", "telephoneNumberSubstringsMatch", rfc4517 + "50", useSubstrings, telephoneForm, nil},
	{"2.5.13.22", "presentationAddressMatch", rfc4517 + "43", useEquality, caseIgnoreForm, nil},
	{"2.5.13.23", "uniqueMemberMatch", rfc4517 + "34", useEquality, uniqueMemberForm, nil},
	{"2.5.13.24", "protocolInformationMatch", rfc4517 + "42", useEquality, caseIgnoreForm, nil},
	{"2.5.13.27", "generalizedTimeMatch", rfc4517 + "24", useEquality, timeForm, nil},
	{"2.5.13.28", "generalizedTimeOrderingMatch", rfc4517 + "24", useOrdering, timeForm, nil},
	{"2.5.13.29", "integerFirstComponentMatch", rfc4517 + "27", useEquality, firstIntegerForm, nil},
	{"2.5.13.30", "objectIdentifierFirstComponentMatch", rfc4517 + "38", useEquality, firstOIDForm, nil},

	// These compare whole DER values. Two of them also take an assertion that names one.
	{"2.5.13.34", "certificateExactMatch", rfc4517 + "8", useEquality, octetsForm, certificateTest},
	{"2.5.13.36", "certificatePairExactMatch", rfc4517 + "10", useEquality, octetsForm, nil},
	{"2.5.13.38", "certificateListExactMatch", rfc4517 + "9", useEquality, octetsForm, revocationListTest},
	{"2.5.13.40", "algorithmIdentifierMatch", rfc4517 + "49", useEquality, octetsForm, nil},
	{"2.5.13.45", "attributeCertificateExactMatch", rfc4517 + "5", useEquality, octetsForm, nil},

	{"1.3.6.1.4.1.1466.109.114.1", "caseExactIA5Match", rfc4517 + "26", useEquality, caseExactForm, nil},
	{"1.3.6.1.4.1.1466.109.114.2", "caseIgnoreIA5Match", rfc4517 + "26", useEquality, caseIgnoreForm, nil},
	{"1.3.6.1.4.1.1466.109.114.3", "caseIgnoreIA5SubstringsMatch", rfc4517 + "26", useSubstrings, caseIgnoreForm, nil},
	{openLDAP + "1.2.1", "caseExactIA5SubstringsMatch", rfc4517 + "26", useSubstrings, caseExactForm, nil},
	{"1.3.6.1.1.16.2", "UUIDMatch", "1.3.6.1.1.16.1", useEquality, uuidForm, nil},
	{"1.3.6.1.1.16.3", "UUIDOrderingMatch", "1.3.6.1.1.16.1", useOrdering, uuidForm, nil},
	{openLDAP + "666.4.12", "authzMatch", openLDAP + "666.2.7", useEquality, caseExactForm, nil},
	{openLDAP + "666.11.2.2", "CSNMatch", csnSyntax, useEquality, csnForm, nil},
	{openLDAP + "666.11.2.3", "CSNOrderingMatch", csnSyntax, useOrdering, csnForm, nil},

	{openLDAP + "666.11.2.5", "CSNSIDMatch", openLDAP + "666.11.2.4", useExtensible, csnForm, sidTest},
	{openLDAP + "666.4.4", "directoryStringApproxMatch", rfc4517 + "15", useExtensible, soundsForm, soundsTest},
	{openLDAP + "666.4.8", "dnOneLevelMatch", rfc4517 + "12", useExtensible, dnForm, depthTest(func(depth int) bool { return depth == 1 })},
	{openLDAP + "666.4.9", "dnSubtreeMatch", rfc4517 + "12", useExtensible, dnForm, depthTest(func(int) bool { return true })},
	{openLDAP + "666.4.10", "dnSubordinateMatch", rfc4517 + "12", useExtensible, dnForm, depthTest(func(depth int) bool { return depth > 0 })},
	// By itself this compares names. A search follows it through groups within groups.
	{"1.2.840.113556.1.4.1941", "inChainMatch", rfc4517 + "12", useExtensible, dnForm, depthTest(func(depth int) bool { return depth == 0 })},
	{"1.2.840.113556.1.4.803", "integerBitAndMatch", rfc4517 + "27", useExtensible, decimalForm, bitTest(func(v, mask int64) bool { return v&mask == mask })},
	{"1.2.840.113556.1.4.804", "integerBitOrMatch", rfc4517 + "27", useExtensible, decimalForm, bitTest(func(v, mask int64) bool { return v&mask != 0 })},
}

// soundsTest wants the words of the assertion among those of the value, in the same order.
func soundsTest(_ *Schema, assertion string) (Test, bool) {
	sounds, ok := normal.Sounds(nil, assertion)
	wanted := bytes.Fields(sounds)
	return func(value []byte) bool {
		missing := wanted
		for word := range bytes.FieldsSeq(value) {
			if len(missing) > 0 && bytes.Equal(word, missing[0]) {
				missing = missing[1:]
			}
		}
		return len(missing) == 0
	}, ok && len(wanted) > 0
}

// depthTest wants a DN at or below the assertion, by a number of levels that fits.
func depthTest(fits func(depth int) bool) func(*Schema, string) (Test, bool) {
	split := func(dn []byte) [][]byte { return bytes.FieldsFunc(dn, func(r rune) bool { return r == ',' }) }
	return func(s *Schema, assertion string) (Test, bool) {
		key, ok := s.appendDN(nil, assertion)
		base := split(key)
		return func(value []byte) bool {
			rdns := split(value)
			depth := len(rdns) - len(base)
			return depth >= 0 && fits(depth) && slices.EqualFunc(rdns[depth:], base, bytes.Equal)
		}, ok
	}
}

func bitTest(fits func(value, mask int64) bool) func(*Schema, string) (Test, bool) {
	return func(_ *Schema, assertion string) (Test, bool) {
		mask, err := strconv.ParseInt(assertion, 10, 64)
		return func(value []byte) bool {
			n, err := strconv.ParseInt(string(value), 10, 64)
			return err == nil && fits(n, mask)
		}, err == nil && normal.IsInteger(assertion)
	}
}

func sidTest(_ *Schema, assertion string) (Test, bool) {
	const sidAt = len("20060102150405.000000Z#000000#")
	sid := appendLower(nil, assertion)
	_, err := strconv.ParseUint(assertion, 16, 12)
	return func(csn []byte) bool { return len(csn) > sidAt && bytes.HasPrefix(csn[sidAt:], sid) }, err == nil && len(sid) == 3
}
