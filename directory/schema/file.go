package schema

import (
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/lines"
	"github.com/repnode/repnode/directory/internal/text"
)

// FileReader reads schema files. It remembers OID macros, so that a file may
// use those of the files read before it. The zero FileReader is ready to use.
type FileReader struct {
	macros map[string]string
}

// maxFileSize is far above the largest schemas in use, which are under 1 MiB.
const maxFileSize = 16 << 20

var startsAsLDIF = regexp.MustCompile(`(?im)^(dn|attributeTypes|objectClasses|olcAttributeTypes|olcObjectClasses) *:`)

// Read returns the attribute types and object classes of an OpenLDAP .schema
// file, or of LDIF: a cn=config schema entry, a 389-ds schema file, or the
// subschema entry of any server. Errors, and the Source of each definition,
// give the name and the line.
func (f *FileReader) Read(r io.Reader, name string) ([]Definition, error) {
	decoded, _, err := lines.Decode(r, "")
	var raw []byte
	if err == nil {
		raw, err = io.ReadAll(io.LimitReader(decoded, maxFileSize+1))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", text.Printable(name), err)
	}
	if len(raw) > maxFileSize {
		return nil, directory.ErrLimitExceeded.Errorf("%s: a schema file is larger than the limit of 16 MiB", name)
	}
	content := strings.TrimPrefix(string(raw), "\ufeff")
	if !strings.Contains(content, "\n") {
		content = strings.ReplaceAll(content, "\r", "\n")
	}
	if startsAsLDIF.MatchString(content) {
		return f.readLDIF(content, name)
	}
	return f.readDirectives(content, name)
}

// readDirectives reads the format of slapd.conf, where white space at the start of a line continues the line before.
func (f *FileReader) readDirectives(content, name string) ([]Definition, error) {
	var defs []Definition
	var directive strings.Builder
	start, number := 0, 0
	for line := range strings.SplitSeq(content+"\nend", "\n") {
		number++
		trimmed := strings.Trim(line, blanks)
		if trimmed == "" || trimmed[0] == '#' {
			continue
		}
		if indented := line[0] == ' ' || line[0] == '\t'; !indented && directive.Len() > 0 {
			keyword, rest := cutWord(directive.String())
			var err error
			if defs, err = f.apply(defs, keyword, rest, source(name, start)); err != nil {
				return nil, err
			}
			directive.Reset()
		}
		if directive.Len() == 0 {
			start = number
		}
		directive.WriteString(trimmed + " ")
	}
	return defs, nil
}

// apply appends what one directive defines.
func (f *FileReader) apply(defs []Definition, keyword, rest, source string) ([]Definition, error) {
	kind := KindAttribute
	switch strings.ToLower(keyword) {
	// slapd reads only the start of the keyword, and OpenLDAP's own dsee.schema misspells the rest.
	case "attributetype", "attributetypes", "attribute", "attributeype", "olcattributetypes":
	case "objectclass", "objectclasses", "olcobjectclasses":
		kind = KindClass
	case "objectidentifier", "olcobjectidentifier":
		macro, oid := cutWord(rest)
		if oid = f.expand(oid); !text.IsNumericOID(oid) && !text.IsNumber(oid) {
			return nil, directory.ErrInvalidSyntax.Errorf("%sthe OID macro %s is not a numeric OID", sourcePrefix(source), text.Quote(macro))
		}
		if f.macros == nil {
			f.macros = map[string]string{}
		}
		f.macros[strings.ToLower(macro)] = oid
		return defs, nil
	case "ldapsyntax", "ditcontentrule":
		// Unknown syntaxes accept any value, and content rules are not enforced.
		return defs, nil
	default:
		return nil, directory.ErrInvalidSyntax.Errorf("%sexpected attributetype, objectclass or objectidentifier, not %s", sourcePrefix(source), text.Quote(keyword))
	}
	def, err := parseDefinition(kind, rest, source, f.expand)
	return append(defs, def), err
}

// expand resolves "macro" and "macro:1.2".
func (f *FileReader) expand(oid string) string {
	macro, suffix, hasSuffix := strings.Cut(oid, ":")
	prefix, ok := f.macros[strings.ToLower(macro)]
	if !ok {
		prefix, ok = slapdMacros[strings.ToLower(macro)]
	}
	switch {
	case !ok:
		return oid
	case hasSuffix:
		return prefix + "." + suffix
	}
	return prefix
}

// slapdMacros are built into slapd, so files use them without defining them.
var slapdMacros = map[string]string{
	"omsyn": rfc4517[:len(rfc4517)-1], "omsboolean": rfc4517 + "7", "omsdn": rfc4517 + "12", "omsdirectorystring": rfc4517 + "15",
	"omsia5string": rfc4517 + "26", "omsinteger": rfc4517 + "27", "omsoid": rfc4517 + "38", "omsoctetstring": rfc4517 + "40",
}

func cutWord(s string) (word, rest string) {
	if end := strings.IndexAny(s, blanks+"("); end >= 0 {
		return s[:end], strings.Trim(s[end:], blanks)
	}
	return s, ""
}

func source(name string, line int) string {
	if name == "" {
		return ""
	}
	return name + ":" + strconv.Itoa(line)
}
