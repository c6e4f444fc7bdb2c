// Package load applies an LDIF file to a group.
//
// It reads the file twice. The first pass finds syntax errors and unknown attributes,
// so that such a file applies nothing; the second sends the changes, parents before
// their children. Memory grows by a few words per entry, never by its content.
// Start at Open.
package load

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"iter"
	"os"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/model/spelling"
	"github.com/repnode/repnode/internal/store/catalog"
)

// File is LDIF that can be read more than once.
type File struct {
	content io.ReadSeeker
	options ldif.Options
	close   func() error
}

// Open prepares input for loading. What cannot seek, such as a pipe, is first
// copied to a private temporary file.
func Open(input io.Reader, options ldif.Options) (*File, error) {
	if seeker, is := input.(io.ReadSeeker); is {
		if at, err := seeker.Seek(0, io.SeekCurrent); err == nil && at == 0 {
			return &File{seeker, options, func() error { return nil }}, nil
		}
	}
	spool, err := tempFile()
	if err != nil {
		return nil, err
	}
	if _, err := io.Copy(spool, input); err != nil {
		return nil, errors.Join(fmt.Errorf("read %s: %w", options.Name, err), spool.Close())
	}
	return &File{spool, options, spool.Close}, nil
}

// tempFile returns a file without a name, so that no crash leaves passwords behind.
func tempFile() (*os.File, error) {
	file, err := os.CreateTemp("", "repnode-load-*")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// Close releases the temporary copy, if there is one.
func (f *File) Close() error { return f.close() }

// Unknown is an attribute that the schema lacks.
type Unknown struct {
	Name string
	// Line is that of the first record that uses it, and Values counts all its values.
	Line, Values int
}

// Plan is what the first pass found.
type Plan struct {
	// Changes counts the records.
	Changes int
	// Top is the name nearest the root among those added.
	Top     string
	Unknown []Unknown
	// FromSlapd holds what the file uses of slapd's built-in definitions and the schema lacks. Apply adds them first.
	FromSlapd []schema.Definition
	// unusable counts the records with a password that nothing can match, and unusableLine is that of the first.
	unusable, unusableLine int

	file   *File
	schema *schema.Schema
	seed   maphash.Seed
	normal []byte
	// added holds the names that each run of consecutive adds has yet to send.
	added map[uint64]struct{}
	// disordered is set if any entry comes before its parent.
	disordered bool
	// sound holds the attribute names that have turned out to need no further look.
	sound map[string]bool
}

const maxSound = 1024

// Scan reads the whole file, and applies nothing.
func (f *File) Scan(s *schema.Schema) (*Plan, error) {
	p := &Plan{file: f, schema: s, seed: maphash.MakeSeed(), added: map[uint64]struct{}{}, sound: map[string]bool{}}
	unknown := map[string]int{}
	run, depth := 0, 0
	// awaited holds the parents that their run had not added when a child came.
	awaited := map[uint64]bool{}
	var lastParent directory.DN
	for record, err := range f.records() {
		if err != nil {
			return nil, err
		}
		if p.Changes++; password.Unusable(s, record.Change) {
			p.unusable, p.unusableLine = p.unusable+1, cmp.Or(p.unusableLine, record.Line)
		}
		for attribute := range attributes(record.Change) {
			if p.sound[attribute.Name] {
				continue
			}
			p.supply(attribute)
			name, known := p.known(attribute.Name)
			if known {
				if d, _ := p.schema.Describe(name); d.Type.Name() != catalog.ObjectClass && len(p.sound) < maxSound {
					p.sound[name] = true
				}
				continue
			}
			i, seen := unknown[strings.ToLower(name)]
			if !seen {
				i, p.Unknown = len(p.Unknown), append(p.Unknown, Unknown{Name: name, Line: record.Line})
				unknown[strings.ToLower(name)] = i
			}
			p.Unknown[i].Values += max(1, len(attribute.Values))
		}
		if record.Change.Op != directory.OpAdd {
			run, lastParent = run+1, nil
			continue
		}
		dn, err := p.schema.ParseDN(record.Change.DN)
		if err != nil {
			continue
		}
		key := p.key(run, dn)
		if p.added[key], p.disordered = struct{}{}, p.disordered || awaited[key]; depth == 0 || len(dn) < depth {
			p.Top, depth = dn.String(), len(dn)
		}
		if !slices.EqualFunc(dn.Parent(), lastParent, slices.Equal) {
			lastParent = dn.Parent()
			parent := p.key(run, lastParent)
			if _, present := p.added[parent]; !present {
				awaited[parent] = true
			}
		}
	}
	if !p.disordered {
		p.added = nil
	}
	return p, nil
}

func attributes(c directory.Change) iter.Seq[directory.Attribute] {
	return func(yield func(directory.Attribute) bool) {
		for _, a := range c.Attributes {
			if !yield(a) {
				return
			}
		}
		for _, m := range c.Mods {
			if !yield(m.Attribute) {
				return
			}
		}
	}
}

// known reports whether the schema has an attribute, and if not, the name to blame:
// its type's, or the whole description if only an option is unknown.
func (p *Plan) known(description string) (string, bool) {
	if _, err := p.schema.Describe(description); err == nil {
		return description, true
	}
	if name, _, _ := strings.Cut(description, ";"); p.schema.Attribute(name) == nil {
		return name, false
	}
	return description, false
}

func (p *Plan) key(run int, dn directory.DN) uint64 {
	p.normal, _ = p.schema.NormalizeDN(p.normal[:0], dn) // never fails for what ParseDN returned
	return maphash.Bytes(p.seed, p.normal) + uint64(run)
}

func (p *Plan) withoutUnknown(c directory.Change) directory.Change {
	if len(p.Unknown) > 0 {
		unknown := func(a directory.Attribute) bool {
			_, known := p.known(a.Name)
			return !known
		}
		c.Attributes = slices.DeleteFunc(c.Attributes, unknown)
		c.Mods = slices.DeleteFunc(c.Mods, func(m directory.Mod) bool { return unknown(m.Attribute) })
	}
	return c
}

// Warning returns what to say of passwords that nothing can match, or "".
func (p *Plan) Warning() string {
	if p.unusable == 0 {
		return ""
	}
	warning := fmt.Sprintf("%s:%d: %s", p.file.options.Name, p.unusableLine, password.UnusableWarning)
	if p.unusable > 1 {
		warning += fmt.Sprintf(" (the first of %d such records)", p.unusable)
	}
	return warning
}

// Refusal returns the error for a file with unknown attributes, naming every one, or nil.
func (p *Plan) Refusal() error {
	if len(p.Unknown) == 0 {
		return nil
	}
	var names []string
	for _, u := range p.Unknown {
		if slices.Contains([]string{"add", "replace", "delete", "increment", "newrdn"}, strings.ToLower(u.Name)) {
			return fmt.Errorf(`%s:%d: this record has a "%s:" line, but no "changetype:" line after its "dn:"; nothing was applied`, p.file.options.Name, u.Line, u.Name)
		}
		names = append(names, fmt.Sprintf("%s (in the record at line %d%s)", u.Name, u.Line, spelling.Suggestion(p.schema, u.Name)))
	}
	return fmt.Errorf("%s:%d: unknown attribute types: %s; nothing was applied (`repnode schema load` adds definitions, --skip-unknown drops these)",
		p.file.options.Name, p.Unknown[0].Line, strings.Join(names, ", "))
}
