package schema

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"regexp"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
)

// Certificates and revocation lists are stored, indexed and told apart by their bytes. The
// assertions of RFC 4523 name one by some of its fields instead, so they have a Test and no key.

// certificate and revocationList are the first fields of their X.509 namesakes. crypto/x509
// refuses what directories hold from older days, such as a negative serial number.
type certificate struct {
	Signed struct {
		Version   int `asn1:"optional,explicit,tag:0"`
		Serial    asn1.RawValue
		Algorithm asn1.RawValue
		Issuer    pkix.RDNSequence
	}
}

type revocationList struct {
	Signed struct {
		Version    int `asn1:"optional"`
		Algorithm  asn1.RawValue
		Issuer     pkix.RDNSequence
		ThisUpdate time.Time
	}
}

// certificateTest takes { serialNumber 2, issuer rdnSequence:"cn=CA" }, or slapd's older 2$cn=CA.
func certificateTest(s *Schema, assertion string) (Test, bool) {
	number, issuer, ok := issuerAnd("serialNumber", assertion)
	if !strings.HasPrefix(assertion, "{") {
		number, issuer, ok = strings.Cut(assertion, "$")
	}
	isSerial, isNumber := serialTest(number)
	isIssuer, isName := s.issuerTest(issuer)
	return func(der []byte) bool {
		var c certificate
		_, err := asn1.Unmarshal(der, &c)
		return err == nil && isSerial(c.Signed.Serial.Bytes) && isIssuer(c.Signed.Issuer)
	}, ok && isNumber && isName
}

// revocationListTest takes { issuer rdnSequence:"cn=CA", thisUpdate "20300101000000Z" }.
func revocationListTest(s *Schema, assertion string) (Test, bool) {
	stamp, issuer, ok := issuerAnd("thisUpdate", assertion)
	layout := "20060102150405Z"
	if len(stamp) < len(layout) {
		layout = layout[2:]
	}
	issued, err := time.Parse(layout, stamp)
	isIssuer, isName := s.issuerTest(issuer)
	return func(der []byte) bool {
		var list revocationList
		_, err := asn1.Unmarshal(der, &list)
		return err == nil && list.Signed.ThisUpdate.Equal(issued) && isIssuer(list.Signed.Issuer)
	}, ok && err == nil && isName
}

// fieldPair is two named values in the notation of RFC 3641. Each is bare, or in quotes after an optional choice.
var fieldPair = regexp.MustCompile(`^\{` + namedValue + `,` + namedValue + `\}$`)

const namedValue = ` *(\w+) +(?:(?:\w+:)?"((?:[^"]|"")*)"|([^ ,"]+)) *`

// issuerAnd reads an assertion that has an issuer and one other field, in either order.
func issuerAnd(other, assertion string) (value, issuer string, ok bool) {
	found := fieldPair.FindStringSubmatch(assertion)
	if found == nil {
		return "", "", false
	}
	first, second := found[1:4], found[4:7]
	if strings.EqualFold(first[0], "issuer") {
		first, second = second, first
	}
	return first[1] + first[2], strings.ReplaceAll(second[1], `""`, `"`),
		strings.EqualFold(first[0], other) && strings.EqualFold(second[0], "issuer") && second[2] == ""
}

// maxSerial bounds the digits of a serial number, whose conversion takes quadratic time. RFC 5280 allows 49.
const maxSerial = 1000

// serialTest takes a number in decimal, or its bytes as 0x1F or '1F'H. The test is of a DER integer's content.
func serialTest(number string) (func(content []byte) bool, bool) {
	base, digits := 10, number
	if rest, is := strings.CutPrefix(strings.ToLower(number), "0x"); is {
		base, digits = 16, rest
	} else if len(number) > 3 && number[0] == '\'' && strings.HasSuffix(number, "'H") {
		base, digits = 16, number[1:len(number)-2]
	}
	if len(digits) > maxSerial {
		return nil, false
	}
	wanted, ok := new(big.Int).SetString(digits, base)
	return func(content []byte) bool {
		serial := new(big.Int).SetBytes(content)
		if wanted.Sign() < 0 && len(content) > 0 && content[0] >= 0x80 {
			serial.Sub(serial, new(big.Int).Lsh(big.NewInt(1), uint(8*len(content))))
		}
		return serial.Cmp(wanted) == 0
	}, ok
}

// issuerTest compares an X.509 name with a DN, as two DNs are compared.
func (s *Schema) issuerTest(issuer string) (func(pkix.RDNSequence) bool, bool) {
	wanted, ok := s.appendDN(nil, issuer)
	return func(name pkix.RDNSequence) bool {
		// X.509 starts at the root.
		dn := make(directory.DN, len(name))
		for i, rdn := range name {
			for _, ava := range rdn {
				value, _ := ava.Value.(string) // Any other is left empty, which no DN has.
				dn[len(dn)-1-i] = append(dn[len(dn)-1-i], directory.AVA{Type: ava.Type.String(), Value: value})
			}
		}
		normal, err := s.NormalizeDN(nil, dn)
		return err == nil && string(normal) == string(wanted)
	}, ok
}
