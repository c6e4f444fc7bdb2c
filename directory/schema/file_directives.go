package schema

import (
	"regexp"
	"strings"
)

// directive gathers the lines of one directive of slapd.conf.
type directive struct {
	text strings.Builder
	line int
	// opened is set from the first parenthesis on. depth counts those outside quotes.
	opened, quoted bool
	depth          int
}

func (d *directive) append(part string) {
	d.text.WriteString(part)
	for i := range len(part) {
		switch c := part[i]; {
		case c == '\'':
			d.quoted = !d.quoted
		case c == '(' && !d.quoted:
			d.opened, d.depth = true, d.depth+1
		case c == ')' && !d.quoted:
			d.depth--
		}
	}
}

// unfinished reports whether a definition has yet to be opened or closed.
func (d *directive) unfinished() bool {
	if d.opened {
		return d.depth > 0
	}
	_, rest := cutWord(d.text.String())
	return d.text.Len() > 0 && rest == ""
}

var startsDirective = regexp.MustCompile(`(?i)^(attribute\w*|objectclass(es)?)\s*\(|^objectidentifier\s`)

// addDirectives reads the format of slapd.conf. A line continues the one before if it starts
// with white space, or if that ends with a backslash. So does a comment, unless it
// interrupts a definition: slapd would refuse that file, and its meaning is plain.
func (f *FileSet) addDirectives(content, name string) error {
	d, number := new(directive), 0
	// inComment and afterGap say what the last line was that began in the first column.
	var inComment, afterGap, joined bool
	for line := range strings.SplitSeq(content+"\n\nend", "\n") {
		number++
		// Files joined end to end have a byte-order mark at each seam.
		line = strings.TrimRight(strings.TrimPrefix(line, "\ufeff"), "\r\x1a")
		continues := joined || line != "" && (line[0] == ' ' || line[0] == '\t')
		if !continues {
			inComment, afterGap = strings.HasPrefix(line, "#"), line == ""
		}
		if !joined {
			line = " " + strings.TrimLeft(line, blanks)
		}
		if joined = strings.HasSuffix(line, `\`) && !strings.HasSuffix(line, `\\`); joined {
			line = line[:len(line)-1]
		} else {
			line = strings.TrimRight(line, blanks)
		}
		switch trimmed := strings.TrimLeft(line, blanks); {
		case trimmed == "", trimmed[0] == '#' && (!continues || !d.quoted):
			continue
		case continues && (d.unfinished() || !inComment && !afterGap && d.text.Len() > 0):
			d.append(line)
			continue
		case inComment && d.text.Len() > 0 && startsDirective.MatchString(trimmed):
			f.warnings = append(f.warnings, sourcePrefix(source(name, number))+"this line is indented, so it continues the comment above it, as in slapd")
			continue
		case inComment && !startsDirective.MatchString(trimmed):
			continue
		}
		if err := f.addDirective(d, source(name, d.line)); err != nil {
			return err
		}
		d, inComment, afterGap = &directive{line: number}, false, false
		d.append(strings.TrimLeft(line, blanks))
	}
	return nil
}

func (f *FileSet) addDirective(d *directive, source string) error {
	if d.text.Len() == 0 {
		return nil
	}
	keyword, rest := cutWord(d.text.String())
	before := len(f.statements)
	err := f.add(keyword, statement{text: rest, source: source})
	if err == nil && d.unfinished() && len(f.statements) > before && f.statements[before].kind != 0 {
		// Blame the definition, before its next line is taken for a directive. Its macros cannot be judged yet.
		_, _, err = parseInFile(f.statements[before].kind, f.statements[before].text, source, strings.NewReplacer(":", ".").Replace)
	}
	return err
}

func cutWord(s string) (word, rest string) {
	if end := strings.IndexAny(s, blanks+"("); end >= 0 {
		return s[:end], strings.Trim(s[end:], blanks)
	}
	return s, ""
}
