// Package slapdconfig reads the configuration of an OpenLDAP server, in any of its three forms.
//
// It splits lines as slapd does, and gives both spellings of a directive one key. It judges
// nothing, and its errors quote no value, since any may be a password. Start at Read.
package slapdconfig

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// The limits on one file, and on all that a configuration includes.
const (
	maxFileSize = 16 << 20
	maxFiles    = 1000
)

// Directive is a line of slapd.conf, or a value in cn=config.
type Directive struct {
	// Name is as it was written, and Key the same for both forms: "ppolicydefault" for ppolicy_default and olcPPolicyDefault.
	Name, Key string
	Args      []string
	// Value is all that follows the name, for a directive that has one argument.
	Value string
	// Source is "file:line".
	Source string
}

// Directives is a list in the order in which slapd reads it.
type Directives []Directive

// All returns those with a key.
func (list Directives) All(key string) Directives {
	return slices.DeleteFunc(slices.Clone(list), func(d Directive) bool { return d.Key != key })
}

// Last returns the one with a key that counts, or the zero Directive.
func (list Directives) Last(key string) Directive {
	for _, d := range slices.Backward(list) {
		if d.Key == key {
			return d
		}
	}
	return Directive{}
}

// On reports whether the value says yes.
func (d Directive) On() bool {
	return slices.Contains([]string{"on", "true", "yes"}, strings.ToLower(d.Value))
}

// Database is a database with its overlays.
type Database struct {
	// Type is that of its backend, such as mdb.
	Type, Source string
	// Directives holds those of the overlays too, each after its "overlay".
	Directives Directives
}

// SchemaFile is what `repnode schema load` takes. Its lines have the numbers that they have in the file.
type SchemaFile struct {
	Name, Content string
	// Source is where it is included, or else its first definition.
	Source string
}

// Config is a server's configuration.
type Config struct {
	// Global holds the frontend's directives too.
	Global    Directives
	Databases []*Database
	Schemas   []SchemaFile
}

var isLDIF = regexp.MustCompile(`(?im)^dn::? `)

// Read reads a slapd.conf with its includes, a slapd.d folder, or the output of `slapcat -n0`.
func Read(path string) (*Config, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return readFolder(path)
	}
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

func parse(path, text string) (*Config, error) {
	if isLDIF.MatchString(text) {
		r := new(treeReader)
		return &r.Config, r.finish(r.add(path, text, ""))
	}
	r := &confReader{top: path}
	return &r.Config, r.add(path, text, "")
}

func readFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	content, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxFileSize+1))
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	} else if len(content) > maxFileSize {
		return "", fmt.Errorf("%s is larger than the limit of %d MiB for a configuration", path, maxFileSize>>20)
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content)), nil
}

// synonyms holds the names of cn=config that are more than slapd.conf's with a prefix.
var synonyms = map[string]string{
	"dbindex": "index", "dbdirectory": "directory", "dbmaxsize": "maxsize", "dbcheckpoint": "checkpoint", "dbmode": "mode",
	"requires": "require", "disallows": "disallow", "allows": "allow", "mirrormode": "multiprovider",
	"refintattribute": "refintattributes", "uniqueattribute": "uniqueattributes", "dlattrset": "dynlistattrset",
}

var punctuation = strings.NewReplacer("-", "", "_", "")

func keyOf(name string) string {
	key := punctuation.Replace(strings.TrimPrefix(strings.ToLower(name), "olc"))
	if other, has := synonyms[key]; has {
		return other
	}
	return key
}

// definesSchema takes, as slapd does, any word that starts with "attribute" for a definition, except attributeoptions.
var definesSchema = regexp.MustCompile(`^(attribute([^o].*)?|objectclass(es)?|objectidentifier)(\(|$)`)
