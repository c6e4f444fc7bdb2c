package schema

import (
	"encoding/asn1"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/normal"
	"github.com/repnode/repnode/directory/internal/text"
)

// transfer says how a syntax relates to the ";binary" option.
type transfer uint8

const (
	asText transfer = iota
	binaryOptional
	binaryAlways
)

type syntax struct {
	oid      string
	name     string
	valid    func(string) bool
	transfer transfer
	// textual means that every valid value is UTF-8.
	textual bool
}

const rfc4517 = "1.3.6.1.4.1.1466.115.121.1."

func textSyntax(oid, name string, valid func(string) bool) *syntax {
	return &syntax{oid: oid, name: name, valid: valid, textual: true}
}

func binarySyntax(oid, name string) *syntax {
	return &syntax{oid: oid, name: name, valid: func(string) bool { return true }, transfer: binaryOptional}
}

func derSyntax(oid, name string) *syntax {
	return &syntax{oid: oid, name: name, valid: isSequence, transfer: binaryAlways}
}

var (
	// AttributeType.Canonical checks these two against the schema.
	dnSyntax         = textSyntax(rfc4517+"12", "DN", utf8.ValidString)
	nameAndUIDSyntax = textSyntax(rfc4517+"34", "Name And Optional UID", utf8.ValidString)

	stringSyntax = textSyntax(rfc4517+"15", "Directory String", isText)
	// unknownSyntax stands in for the private syntaxes of other servers.
	unknownSyntax = binarySyntax("", "value")
)

var syntaxes = []*syntax{
	textSyntax(rfc4517+"3", "Attribute Type Description", isText),
	binarySyntax(rfc4517+"4", "Audio"),
	binarySyntax(rfc4517+"5", "Binary"),
	textSyntax(rfc4517+"6", "Bit String", isBitString),
	textSyntax(rfc4517+"7", "Boolean", func(s string) bool { return s == "TRUE" || s == "FALSE" }),
	derSyntax(rfc4517+"8", "Certificate"),
	derSyntax(rfc4517+"9", "Certificate List"),
	derSyntax(rfc4517+"10", "Certificate Pair"),
	textSyntax(rfc4517+"11", "Country String", func(s string) bool { return len(s) == 2 && isPrintable(s) }),
	dnSyntax,
	textSyntax(rfc4517+"13", "Data Quality", isText),
	textSyntax(rfc4517+"14", "Delivery Method", matches(`(?i)`+deliveryMethod+`( *\$ *`+deliveryMethod+`)*`)),
	stringSyntax,
	textSyntax(rfc4517+"16", "DIT Content Rule Description", isText),
	textSyntax(rfc4517+"17", "DIT Structure Rule Description", isText),
	textSyntax(rfc4517+"19", "DSA Quality", isText),
	textSyntax(rfc4517+"21", "Enhanced Guide", isText),
	textSyntax(rfc4517+"22", "Facsimile Telephone Number", isPrintableList),
	binarySyntax(rfc4517+"23", "Fax"),
	textSyntax(rfc4517+"24", "Generalized Time", readBy(normal.Time)),
	textSyntax(rfc4517+"25", "Guide", isText),
	textSyntax(rfc4517+"26", "IA5 String", isASCII),
	textSyntax(rfc4517+"27", "Integer", normal.IsInteger),
	binarySyntax(rfc4517+"28", "JPEG"),
	textSyntax(rfc4517+"30", "Matching Rule Description", isText),
	textSyntax(rfc4517+"31", "Matching Rule Use Description", isText),
	nameAndUIDSyntax,
	textSyntax(rfc4517+"35", "Name Form Description", isText),
	textSyntax(rfc4517+"36", "Numeric String", matches(`[0-9 ]+`)),
	textSyntax(rfc4517+"37", "Object Class Description", isText),
	textSyntax(rfc4517+"38", "OID", text.IsOID),
	textSyntax(rfc4517+"39", "Other Mailbox", isASCII),
	binarySyntax(rfc4517+"40", "Octet String"),
	textSyntax(rfc4517+"41", "Postal Address", isPostalAddress),
	textSyntax(rfc4517+"42", "Protocol Information", isText),
	textSyntax(rfc4517+"43", "Presentation Address", isText),
	textSyntax(rfc4517+"44", "Printable String", isPrintable),
	textSyntax(rfc4517+"45", "Subtree Specification", isText),
	derSyntax(rfc4517+"49", "Supported Algorithm"),
	textSyntax(rfc4517+"50", "Telephone Number", isPrintable),
	binarySyntax(rfc4517+"51", "Teletex Terminal Identifier"),
	textSyntax(rfc4517+"52", "Telex Number", isPrintableList),
	textSyntax(rfc4517+"53", "UTC Time", matches(`[0-9]{10}([0-9]{2})?(Z|[-+][0-9]{4})?`)),
	textSyntax(rfc4517+"54", "LDAP Syntax Description", isText),
	textSyntax(rfc4517+"58", "Substring Assertion", isText),
	textSyntax("1.3.6.1.1.1.0.0", "NIS Netgroup Triple", matches(`\([-.;\w]*,[-.;\w]*,[-.;\w]*\)`)),
	textSyntax("1.3.6.1.1.1.0.1", "Boot Parameter", matches(`[-.;\w]+=[-.;\w]+:[ -~]*`)),
	textSyntax("1.3.6.1.1.16.1", "UUID", readBy(normal.UUID)),
	textSyntax("1.3.6.1.4.1.4203.666.11.2.1", "CSN", readBy(appendCSN)),
	textSyntax("1.3.6.1.4.1.4203.666.11.2.4", "CSN SID", matches(`[0-9a-fA-F]{3}`)),
}

const deliveryMethod = `(any|mhs|physical|telex|teletex|g3fax|g4fax|ia5|videotex|telephone)`

func findSyntax(oid string) *syntax {
	for _, s := range syntaxes {
		if s.oid == oid {
			return s
		}
	}
	return unknownSyntax
}

func (s *syntax) definition() string {
	definition := "( " + s.oid + " DESC '" + s.name + "'"
	if s.transfer == binaryAlways {
		definition += " X-BINARY-TRANSFER-REQUIRED 'TRUE'"
	}
	// Browsers show a value as text unless told otherwise; Octet String is mostly passwords.
	if !s.textual && s.oid != rfc4517+"40" {
		definition += " X-NOT-HUMAN-READABLE 'TRUE'"
	}
	return definition + " )"
}

func matches(pattern string) func(string) bool {
	return regexp.MustCompile(`^(?:` + pattern + `)$`).MatchString
}

func readBy(normalize func([]byte, string) ([]byte, bool)) func(string) bool {
	return func(s string) bool {
		_, ok := normalize(nil, s)
		return ok
	}
}

func appendCSN(dst []byte, s string) ([]byte, bool) {
	if _, err := directory.ParseCSN(s); err != nil {
		return dst, false
	}
	const afterZone = len("20060102150405.000000Z")
	return appendLower(append(dst, s[:afterZone]...), s[afterZone:]), true
}

func isText(s string) bool { return s != "" && utf8.ValidString(s) }

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}

func isPrintable(s string) bool {
	for i := range len(s) {
		if c := s[i]; !text.IsLetter(c) && !text.IsDigit(c) && strings.IndexByte(" '()+,-./:=?", c) < 0 {
			return false
		}
	}
	return s != ""
}

func isPrintableList(s string) bool {
	for part := range strings.SplitSeq(s, "$") {
		if !isPrintable(part) {
			return false
		}
	}
	return true
}

func isBitString(s string) bool {
	return len(s) >= 3 && s[0] == '\'' && strings.TrimLeft(s[1:], "01") == "'B"
}

func isPostalAddress(s string) bool {
	escapes := strings.Count(s, `\24`) + strings.Count(s, `\5C`) + strings.Count(s, `\5c`)
	return utf8.ValidString(s) && strings.Count(s, `\`) == escapes
}

func isSequence(s string) bool {
	var raw asn1.RawValue
	rest, err := asn1.Unmarshal([]byte(s), &raw)
	return err == nil && len(rest) == 0 && raw.Tag == asn1.TagSequence
}
