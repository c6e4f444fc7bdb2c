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

// readLDIF takes the definitions from every record, and passes over other attributes.
func (f *FileReader) readLDIF(content, name string) ([]Definition, error) {
	var defs []Definition
	scanner := lines.NewScanner(strings.NewReader(content))
	for from389 := false; ; {
		key, value, err := nextField(scanner)
		if errors.Is(err, io.EOF) {
			return defs, nil
		}
		at := source(name, scanner.Number())
		if err != nil {
			return nil, directory.ErrInvalidSyntax.Errorf("%s%v", sourcePrefix(at), err)
		}
		switch key {
		case "dn":
			from389 = strings.EqualFold(value, "cn=schema")
		case "delete":
			return nil, directory.ErrUnwilling.Errorf("%sa schema file can add definitions, but not delete them", sourcePrefix(at))
		case "attributetypes", "objectclasses", "olcattributetypes", "olcobjectclasses", "olcobjectidentifier":
			if defs, err = f.apply(defs, key, position.ReplaceAllString(value, ""), at); err != nil {
				return nil, err
			}
			if from389 && key == "attributetypes" {
				implyRules(&defs[len(defs)-1])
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
	if len(def.Sup) == 0 && def.Equality+def.Ordering+def.Substr == "" && fixedAttribute(def.Name()) == nil {
		rules := impliedRules[def.Syntax]
		def.Equality, def.Ordering, def.Substr = rules[0], rules[1], rules[2]
	}
}
