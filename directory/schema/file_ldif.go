package schema

import (
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/lines"
)

// position is the "{3}" by which cn=config orders values.
var position = regexp.MustCompile(`^\{\d+\}`)

// record is what an LDIF record says about all the definitions in it.
type record struct {
	// dn is in lower case, without spaces.
	dn string
	// ofSlapd is set if it lists what is built into slapd.
	ofSlapd bool
}

// addLDIF takes the definitions from every record, and passes over other attributes.
func (f *FileSet) addLDIF(content, name string) error {
	scanner := lines.NewScanner(strings.NewReader(content))
	for in := new(record); ; {
		key, value, err := nextField(scanner)
		if errors.Is(err, io.EOF) {
			return nil
		}
		at := source(name, scanner.Number())
		if err != nil {
			return directory.ErrInvalidSyntax.Errorf("%s%v", sourcePrefix(at), err)
		}
		switch key {
		case "dn":
			in = &record{dn: strings.ToLower(strings.ReplaceAll(value, " ", ""))}
		case "delete":
			return directory.ErrUnwilling.Errorf("%sa schema file can add definitions, but not delete them", sourcePrefix(at))
		case "include":
			f.includes = append(f.includes, Include{Path: strings.TrimPrefix(strings.TrimPrefix(value, "file:"), "//"), Source: at})
		case "attributetypes", "objectclasses", "olcattributetypes", "olcobjectclasses", "olcobjectidentifier", "olcditcontentrules":
			rest := position.ReplaceAllString(value, "")
			in.ofSlapd = in.ofSlapd || strings.Contains(rest, "NAME 'olcGlobal'") || strings.Contains(rest, "NAME 'olcConfigFile'")
			if err := f.add(key, statement{text: rest, source: at, record: in, numbered: rest != value}); err != nil {
				return err
			}
		}
	}
}

func nextField(scanner *lines.Scanner) (key, value string, err error) {
	line, err := scanner.Next()
	if err != nil || len(line) == 0 || line[0] == '-' {
		return "", "", err
	}
	name, raw, _, err := lines.Cut(line)
	return strings.ToLower(string(name)), strings.TrimSpace(string(raw)), err
}

// impliedRules are, by syntax, the equality, ordering and substrings rules that
// 389-ds uses where a definition names none.
var impliedRules = map[string][3]string{
	rfc4517 + "7":  {"booleanMatch"},
	rfc4517 + "12": {"distinguishedNameMatch"},
	rfc4517 + "15": {"caseIgnoreMatch", "", "caseIgnoreSubstringsMatch"},
	rfc4517 + "24": {"generalizedTimeMatch", "generalizedTimeOrderingMatch"},
	rfc4517 + "26": {"caseExactIA5Match", "", "caseExactIA5SubstringsMatch"},
	rfc4517 + "27": {"integerMatch", "integerOrderingMatch"},
	rfc4517 + "50": {"telephoneNumberMatch", "", "telephoneNumberSubstringsMatch"},
}

// implyRules keeps filters that work on 389-ds from being Undefined here.
// Standard attributes have their rules already.
func implyRules(def *Definition) {
	if def.Kind == KindAttribute && len(def.Sup) == 0 && def.Equality+def.Ordering+def.Substr == "" && fixedAttribute(def.Name()) == nil {
		rules := impliedRules[def.Syntax]
		def.Equality, def.Ordering, def.Substr = rules[0], rules[1], rules[2]
	}
}
