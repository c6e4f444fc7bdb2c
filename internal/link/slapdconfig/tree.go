package slapdconfig

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
)

// treeReader reads the entries of cn=config.
type treeReader struct {
	Config
	entries []entry
}

// entry is a database, something below one, or a global entry.
type entry struct {
	// database is the olcDatabase of the entry or of its ancestor, such as {1}mdb.
	database   string
	source     string
	isDatabase bool
	directives Directives
}

func readFolder(dir string) (*Config, error) {
	for _, inner := range []string{"slapd.d", "slapd.conf"} {
		if _, err := os.Stat(filepath.Join(dir, inner)); err == nil {
			return Read(filepath.Join(dir, inner))
		}
	}
	r, files := new(treeReader), 0
	// A trailing separator makes the walk follow a link to the folder.
	err := filepath.WalkDir(dir+string(filepath.Separator), func(path string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() || filepath.Ext(path) != ".ldif" {
			return err
		}
		if files++; files > maxFiles {
			return fmt.Errorf("%s has more than %d files", dir, maxFiles)
		}
		text, err := readFile(path)
		if err != nil {
			return err
		}
		// A file has only its RDN, and the folders give the rest.
		_, database, _ := strings.Cut(filepath.ToSlash(filepath.Dir(path)), "/olcDatabase=")
		database, _, _ = strings.Cut(database, "/")
		return r.add(path, text, database)
	})
	if err == nil && files == 0 {
		err = fmt.Errorf("%s holds neither slapd.conf nor the files of a slapd.d", dir)
	}
	return &r.Config, r.finish(err)
}

func (r *treeReader) add(path, text, database string) error {
	reader, err := ldif.NewReader(strings.NewReader(text), ldif.Options{Name: path})
	lines, firstDefinition := strings.Split(text, "\n"), ""
	for err == nil {
		var record ldif.Record
		if record, err = reader.Next(); err != nil {
			break
		}
		e, err := entryOf(record, path, lines)
		if err != nil {
			return err
		}
		e.directives = slices.DeleteFunc(e.directives, func(d Directive) bool {
			if definesSchema.MatchString(d.Key) {
				firstDefinition = cmp.Or(firstDefinition, d.Source)
			}
			return definesSchema.MatchString(d.Key)
		})
		e.database = cmp.Or(e.database, database)
		r.entries = append(r.entries, e)
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if firstDefinition != "" {
		r.Schemas = append(r.Schemas, SchemaFile{path, text, firstDefinition})
	}
	return nil
}

func entryOf(record ldif.Record, path string, lines []string) (e entry, _ error) {
	e.source = fmt.Sprintf("%s:%d", path, record.Line)
	dn, err := directory.ParseDN(record.Change.DN)
	if err != nil || record.Change.Op != directory.OpAdd || len(dn) == 0 {
		return e, fmt.Errorf("%s: this is no entry of a configuration; give the output of `slapcat -n0`", e.source)
	}
	for i, rdn := range dn {
		if strings.EqualFold(rdn[0].Type, "olcDatabase") {
			e.database, e.isDatabase = rdn[0].Value, i == 0
		}
	}
	// The syntaxes and macros of cn=schema itself are slapd's own.
	builtIn := strings.EqualFold(dn.RDN().String(), "cn=schema")
	numbers := lineNumbers(lines, record.Line)
	for _, a := range record.Change.Attributes {
		name, key := strings.ToLower(a.Name), keyOf(a.Name)
		if !strings.HasPrefix(name, "olc") || key == "database" || builtIn && !definesSchema.MatchString(key) {
			continue
		}
		for _, value := range a.Values {
			line := record.Line
			if len(numbers[name]) > 0 {
				line, numbers[name] = numbers[name][0], numbers[name][1:]
			}
			e.directives = append(e.directives, Directive{Name: a.Name, Key: key, Value: value, Source: fmt.Sprintf("%s:%d", path, line)})
		}
	}
	return e, nil
}

// lineNumbers finds the values of the record at a line, by their attribute in lower case.
func lineNumbers(lines []string, record int) map[string][]int {
	numbers := map[string][]int{}
	for i := record; i < len(lines) && lines[i] != ""; i++ {
		if name, _, found := strings.Cut(lines[i], ":"); found {
			numbers[strings.ToLower(name)] = append(numbers[strings.ToLower(name)], i+1)
		}
	}
	return numbers
}

var position = regexp.MustCompile(`^\{(-?\d{1,9})\}`)

// cutPosition splits a value such as {1}mdb. Those without a position come last.
func cutPosition(value string) (at int, rest string) {
	found := position.FindStringSubmatch(value)
	if found == nil {
		return 1 << 30, value
	}
	at, _ = strconv.Atoi(found[1]) // It has few enough digits.
	return at, value[len(found[0]):]
}

func byPosition(a, b string) int {
	x, _ := cutPosition(a)
	y, _ := cutPosition(b)
	return cmp.Compare(x, y)
}

// finish gives each database its directives, unless reading has failed.
func (r *treeReader) finish(err error) error {
	if err != nil {
		return err
	}
	slices.SortStableFunc(r.entries, func(a, b entry) int { return byPosition(a.database, b.database) })
	databases := map[string]*Database{}
	for _, e := range r.entries {
		if _, kind := cutPosition(e.database); e.isDatabase && !strings.EqualFold(kind, "frontend") {
			databases[e.database] = &Database{Type: strings.ToLower(kind), Source: e.source, Directives: inOrder(e.directives)}
			r.Databases = append(r.Databases, databases[e.database])
		}
	}
	for _, e := range r.entries {
		if database := databases[e.database]; database == nil {
			r.Global = append(r.Global, inOrder(e.directives)...)
		} else if !e.isDatabase {
			database.Directives = append(database.Directives, inOrder(e.directives)...)
		}
	}
	return nil
}

// inOrder sorts the values of each attribute by their positions, and splits them. The overlay's name comes first.
func inOrder(directives Directives) Directives {
	first := map[string]int{"overlay": -1}
	for i, d := range directives {
		if _, seen := first[d.Key]; !seen {
			first[d.Key] = i
		}
	}
	slices.SortStableFunc(directives, func(a, b Directive) int { return cmp.Or(first[a.Key]-first[b.Key], byPosition(a.Value, b.Value)) })
	for i := range directives {
		if d := &directives[i]; d.Key != "rootpw" {
			_, d.Value = cutPosition(d.Value)
			d.Args = splitValue(d.Value)
		}
	}
	return directives
}

// splitValue cuts a value at the white space outside quotes. Unlike in slapd.conf, backslashes
// stay, and only a quote before white space closes one.
func splitValue(value string) (words []string) {
	isSpace := func(i int) bool { return i == len(value) || strings.IndexByte(" \t\n", value[i]) >= 0 }
	var word []byte
	var inWord, quoted bool
	for i := 0; i <= len(value); i++ {
		switch {
		case i == len(value) || isSpace(i) && !quoted:
			if inWord {
				words = append(words, string(word))
			}
			word, inWord = word[:0], false
		case value[i] == '"' && (!quoted || isSpace(i+1)):
			quoted, inWord = !quoted, true
		default:
			word, inWord = append(word, value[i]), true
		}
	}
	return words
}
