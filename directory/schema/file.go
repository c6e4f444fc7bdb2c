package schema

import (
	"fmt"
	"io"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/lines"
	"github.com/repnode/repnode/directory/internal/text"
)

// FileReader reads schema files one by one. It remembers OID macros, so that a file may
// use those of the files read before it. The zero FileReader is ready to use.
type FileReader struct {
	macros map[string]string
}

// Read returns all attribute types and object classes of a file that [FileSet.Add]
// takes, unless it includes another. Errors, and the Source of each definition,
// give the name and the line.
func (f *FileReader) Read(r io.Reader, name string) ([]Definition, error) {
	var file FileSet
	includes, err := file.Add(r, name)
	if err != nil {
		return nil, err
	}
	if len(includes) > 0 {
		return nil, errKeyword("include", includes[0].Source)
	}
	contents, err := file.Resolve(f.macros)
	if err != nil {
		return nil, err
	}
	if f.macros == nil {
		f.macros = map[string]string{}
	}
	maps.Copy(f.macros, contents.Macros)
	return append(contents.BuiltIn, contents.Definitions...), nil
}

// FileSet reads schema files that belong together, in any order: each may use the
// OID macros of any other. The zero FileSet is empty and ready to use.
type FileSet struct {
	statements []statement
	includes   []Include
	warnings   []string
}

// Include is a file that another asks for.
type Include struct {
	// Path is as it was written, and Source is the "file:line" that has it.
	Path, Source string
}

// Contents is what a [FileSet] defines.
type Contents struct {
	Definitions []Definition
	// Of389 repeats those of the Definitions that come from 389-ds, which holds entries to them less strictly than slapd.
	Of389 []Definition
	// BuiltIn holds what a dump of slapd's configuration or subschema has from slapd
	// itself and from its modules. None of it is among the Definitions.
	BuiltIn []Definition
	// Macros gives the OID of each macro that the files define, by its name in lower case.
	Macros map[string]string
	// Warnings name what has been passed over, each with its file and line.
	Warnings []string
}

// statement is a definition or an OID macro that has yet to be parsed.
type statement struct {
	// kind is zero for a macro.
	kind         Kind
	text, source string
	// record is nil outside LDIF, and numbered is set for a value that came with a position.
	record   *record
	numbered bool
}

// maxFileSize is far above the largest schemas in use, which are under 1 MiB.
const maxFileSize = 16 << 20

var startsAsLDIF = regexp.MustCompile(`(?im)^(dn|attributeTypes|objectClasses|olcAttributeTypes|olcObjectClasses) *:`)

// Add reads an OpenLDAP .schema file, or LDIF: entries of cn=config, a 389-ds schema file,
// or the subschema entry of any server. It returns the files that this one includes,
// and opens none of them.
func (f *FileSet) Add(r io.Reader, name string) ([]Include, error) {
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
	before := len(f.statements)
	if f.includes = nil; startsAsLDIF.MatchString(content) {
		err = f.addLDIF(content, name)
	} else {
		err = f.addDirectives(content, name)
	}
	if len(f.statements) == before && len(f.includes) == 0 {
		f.warnings = append(f.warnings, text.Printable(name)+" has no definitions")
	}
	return f.includes, err
}

// add takes what follows a keyword of slapd.conf, or the name of an LDIF attribute.
func (f *FileSet) add(keyword string, s statement) error {
	switch key := strings.ToLower(keyword); {
	case key == "objectidentifier", key == "olcobjectidentifier":
	case key == "objectclass", key == "objectclasses", key == "olcobjectclasses":
		s.kind = KindClass
	case key == "attributeoptions":
		f.warnings = append(f.warnings, sourcePrefix(s.source)+"attributeoptions has no effect: the options that work are lang-* and x-*")
		return nil
	// slapd reads only the start of this keyword, and OpenLDAP's own dsee.schema misspells the rest.
	case strings.HasPrefix(key, "attribute"), key == "olcattributetypes":
		s.kind = KindAttribute
	case key == "ditcontentrule", key == "olcditcontentrules":
		f.warnings = append(f.warnings, sourcePrefix(s.source)+"content rules are not enforced")
		return nil
	case key == "ldapsyntax":
		return nil // An unknown syntax accepts any value.
	case key == "include":
		f.includes = append(f.includes, Include{Path: strings.Trim(s.text, `"`), Source: s.source})
		return nil
	default:
		return errKeyword(keyword, s.source)
	}
	// slapd takes any bytes in a description, and old files have Latin-1 there.
	if !utf8.ValidString(s.text) {
		s.text, _ = charmap.Windows1252.NewDecoder().String(s.text) // It has a character for every byte.
	}
	f.statements = append(f.statements, s)
	return nil
}

func errKeyword(keyword, source string) error {
	return directory.ErrInvalidSyntax.Errorf("%sexpected attributetype, objectclass or objectidentifier, not %s", sourcePrefix(source), text.Quote(keyword))
}

// Resolve parses what has been added. known holds the Macros of earlier sets, which
// serve where the files have none of that name. Errors, and the Source of each
// definition, give the file and the line.
func (f *FileSet) Resolve(known map[string]string) (Contents, error) {
	c := Contents{Warnings: append([]string(nil), f.warnings...)}
	macros, err := f.parse(known, func(s statement, def Definition, rest string) {
		if rest != "" && rest[0] != '#' {
			c.Warnings = append(c.Warnings, def.remark("ignoring "+text.Quote(rest)+" after the closing parenthesis, as slapd does"))
		}
		if def.Syntax != "" && !text.IsDigit(def.Syntax[0]) {
			c.Warnings = append(c.Warnings, def.remark("its syntax "+def.Syntax+" is neither an OID nor a known macro, so it takes any value"))
		}
		if s.record != nil && s.record.dn == "cn=schema" && !s.record.ofSlapd {
			implyRules(&def)
			c.Of389 = append(c.Of389, def)
		}
		if s.builtIntoSlapd(def) {
			c.BuiltIn = append(c.BuiltIn, def)
		} else {
			c.Definitions = append(c.Definitions, def)
		}
	})
	if err != nil {
		return Contents{}, err
	}
	c.Macros = macros.ofSite(f.statements)
	return c, nil
}

// parse hands each definition to take, with the text that follows it.
func (f *FileSet) parse(known map[string]string, take func(s statement, def Definition, rest string)) (macroTable, error) {
	macros, err := resolveMacros(f.statements, known)
	if err != nil {
		return macros, err
	}
	for i, s := range f.statements {
		if s.kind == 0 {
			continue
		}
		def, rest, err := parseInFile(s.kind, s.text, s.source, func(oid string) string { return macros.expand(oid, i) })
		if err != nil {
			return macros, err
		}
		take(s, def, rest)
	}
	return macros, nil
}

func source(name string, line int) string {
	if name == "" {
		return ""
	}
	return name + ":" + strconv.Itoa(line)
}
