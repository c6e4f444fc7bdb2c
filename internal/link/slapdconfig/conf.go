package slapdconfig

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// confReader reads slapd.conf.
type confReader struct {
	Config
	top string
	// database is nil in the global part and in the frontend.
	database *Database
	// open lists the files that are being read, and files counts all.
	open  []string
	files int
}

// standardSchemas need not be found: every cluster has their definitions.
var standardSchemas = []string{"core.schema", "cosine.schema", "inetorgperson.schema", "nis.schema"}

// oneArgument lists directives that decide who may do what, and that slapd refuses or cuts short with more.
var oneArgument = []string{"rootdn", "rootpw", "suffix", "database", "overlay"}

// add reads one file, which is included at source unless it is the first.
func (r *confReader) add(path, text, source string) error {
	if r.files++; slices.Contains(r.open, path) || r.files > maxFiles {
		return fmt.Errorf("%s: the includes go round in a circle, or are more than %d", source, maxFiles)
	}
	r.open = append(r.open, path)
	defer func() { r.open = r.open[:len(r.open)-1] }()
	lines, firstDefinition := strings.Split(text, "\n"), ""
	for next := 0; next < len(lines); {
		first := next
		var line string
		line, next = join(lines, first)
		at := fmt.Sprintf("%s:%d", path, first+1)
		words, closed := splitConf(line)
		switch {
		case len(words) == 0 || strings.HasPrefix(line, "#"):
			continue
		case definesSchema.MatchString(keyOf(words[0])):
			firstDefinition = cmp.Or(firstDefinition, at)
			continue
		case !closed:
			return fmt.Errorf("%s: a quote is not closed", at)
		}
		clear(lines[first:next])
		d := Directive{Name: words[0], Key: keyOf(words[0]), Args: words[1:], Value: strings.Join(words[1:], " "), Source: at}
		if err := r.take(d, filepath.Dir(path)); err != nil {
			return err
		}
	}
	if firstDefinition != "" {
		r.Schemas = append(r.Schemas, SchemaFile{path, strings.Join(lines, "\n"), cmp.Or(source, firstDefinition)})
	}
	return nil
}

// join returns the directive that starts at a line, and the number of the line after it. A line
// continues the one before if it starts with white space or that ends with a backslash, in a comment too.
func join(lines []string, first int) (_ string, next int) {
	var text strings.Builder
	for next = first; next < len(lines); {
		line := lines[next]
		next++
		if strings.HasSuffix(line, `\`) && !strings.HasSuffix(line, `\\`) {
			text.WriteString(line[:len(line)-1])
			continue
		}
		text.WriteString(line)
		indented := next < len(lines) && strings.IndexAny(lines[next], " \t") == 0
		if !indented || next == first+1 && strings.HasPrefix(strings.ToLower(line), "include") {
			break
		}
	}
	return text.String(), next
}

// splitConf cuts a line at the white space outside quotes. A backslash stands for the character after it.
func splitConf(line string) (words []string, closed bool) {
	var word []byte
	var inWord, quoted bool
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			quoted, inWord = !quoted, true
		case c == '\\' && i+1 < len(line):
			i++
			word, inWord = append(word, line[i]), true
		case quoted || c != ' ' && c != '\t':
			word, inWord = append(word, c), true
		case inWord:
			words, word, inWord = append(words, string(word)), word[:0], false
		}
	}
	if inWord {
		words = append(words, string(word))
	}
	return words, !quoted
}

func (r *confReader) take(d Directive, dir string) error {
	switch {
	case len(d.Args) > 1 && slices.Contains(oneArgument, d.Key):
		return fmt.Errorf("%s: %s takes one argument, so put quotes round it if it has a space", d.Source, d.Name)
	case d.Key == "include":
		return r.include(d, dir)
	case d.Key == "backend", d.Key == "database" && strings.EqualFold(d.Value, "frontend"):
		r.database = nil
	case d.Key == "database":
		r.database = &Database{Type: strings.ToLower(d.Value), Source: d.Source}
		r.Databases = append(r.Databases, r.database)
	case r.database == nil:
		r.Global = append(r.Global, d)
	default:
		r.database.Directives = append(r.database.Directives, d)
	}
	return nil
}

// include looks for a file as it is named, and then for ever less of its path beside the
// configuration, which may have been copied from another machine.
func (r *confReader) include(d Directive, dir string) error {
	candidates := []string{d.Value}
	for rest, more := filepath.ToSlash(d.Value), true; more; _, rest, more = strings.Cut(rest, "/") {
		candidates = append(candidates, filepath.Join(dir, rest), filepath.Join(filepath.Dir(r.top), rest))
	}
	for _, path := range candidates {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			text, err := readFile(path)
			if err != nil {
				return fmt.Errorf("%s: %w", d.Source, err)
			}
			return r.add(filepath.Clean(path), text, d.Source)
		}
	}
	if slices.Contains(standardSchemas, filepath.Base(d.Value)) {
		r.Global = append(r.Global, d)
		return nil
	}
	return fmt.Errorf("%s: the included file %s is neither there nor beside the configuration", d.Source, d.Value)
}
