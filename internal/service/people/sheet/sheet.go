// Package sheet reads CSV as spreadsheets save it, and writes CSV that they take for text.
//
// It finds the encoding, the separator and the row of headings by itself. Start at Read.
package sheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// MaxSize bounds the bytes of a file.
const MaxSize = 64 << 20

const maxColumns = 1000

// headerWithin is among how many rows the headings are looked for.
const headerWithin = 50

// Sheet is a table with headings.
type Sheet struct {
	// Encoding and Separator say how the file was read.
	Encoding  string
	Separator rune
	Header    Row
	// Rows lacks those that are empty, or repeat the headings.
	Rows []Row
}

// Row is the cells of one row, as they were typed.
type Row struct {
	// Line is where the row starts in the file.
	Line  int
	Cells []string
}

// Cell returns the text in a column, without the space around it.
func (r Row) Cell(column int) string {
	if column >= len(r.Cells) {
		return ""
	}
	return Trim(r.Cells[column])
}

// Trim removes the space around a text, and the invisible characters that come along from web pages.
func Trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r >= '\u202a' && r <= '\u202e' || r == '\u200e'
	})
}

// Error is a fault of a file.
type Error struct {
	// Line is 0 if the whole file is concerned.
	Line int
	Text string
}

// Error returns the text with its line.
func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Text
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Text)
}

// Read reads a file. encoding may be "". The headings are the row in which known likes the most cells.
func Read(r io.Reader, encoding string, known func(heading string) bool) (*Sheet, error) {
	raw, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, err
	} else if len(raw) > MaxSize {
		return nil, &Error{Text: fmt.Sprintf("it is larger than the limit of %d MiB; split it", MaxSize>>20)}
	}
	s := new(Sheet)
	text, err := s.decode(raw, encoding)
	if err != nil {
		return nil, err
	}
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(text, "\x1a"))
	if s.findHeader(text, known); s.Header.Line == 0 {
		return nil, &Error{Text: "it has no row of headings, such as: User name, First name, Last name, E-mail"}
	}
	return s, s.readRows(text)
}

func reader(text string, separator rune, lenient bool) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	// To the reader a tab is a space too, so it would swallow empty cells.
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = separator, -1, lenient, separator != '\t'
	return r
}

// findHeader reads each line by itself, so that a stray quote in a title hides nothing.
func (s *Sheet) findHeader(text string, known func(string) bool) {
	best, number, tried := 0, 0, 0
	for line := range strings.Lines(text) {
		if number++; strings.Trim(line, " ,;|\t\n") == "" {
			continue
		} else if tried++; tried > headerWithin {
			return
		}
		for _, separator := range ",;\t|" {
			cells, _ := reader(line, separator, true).Read() // A line that cannot be read has no headings.
			if score := len(slices.DeleteFunc(cells, func(cell string) bool { return !known(Trim(cell)) })); score > best {
				best, s.Separator, s.Header.Line = score, separator, number
			}
		}
	}
}

// readRows reads from the headings on.
func (s *Sheet) readRows(text string) error {
	skipped := s.Header.Line - 1
	for range skipped {
		_, text, _ = strings.Cut(text, "\n")
	}
	var headings []string
	r := reader(text, s.Separator, false)
	for {
		start := r.InputOffset()
		cells, err := r.Read()
		var line int
		switch fault, malformed := errors.AsType[*csv.ParseError](err); {
		case errors.Is(err, io.EOF):
			return nil
		case !malformed:
			line, _ = r.FieldPos(0)
		default:
			line = fault.StartLine
			if cells, err = s.readTyped(text[start:r.InputOffset()]); err != nil || fault.StartLine != fault.Line {
				return &Error{skipped + line, "a quote is opened and not closed, or text follows the closing one"}
			}
		}
		for i, cell := range cells {
			cells[i] = unguard(cell)
		}
		switch row := (Row{skipped + line, cells}); {
		case s.Header.Cells == nil:
			for s.Header = row; len(s.Header.Cells) > 1 && s.Header.Cell(len(s.Header.Cells)-1) == ""; {
				s.Header.Cells = s.Header.Cells[:len(s.Header.Cells)-1]
			}
			if headings = cells; len(s.Header.Cells) > maxColumns {
				return &Error{row.Line, fmt.Sprintf("there are more than the limit of %d columns", maxColumns)}
			}
		case slices.ContainsFunc(cells, func(cell string) bool { return Trim(cell) != "" }) && !slices.EqualFunc(cells, headings, sameText):
			s.Rows = append(s.Rows, row)
		}
	}
}

var spaceAfterQuote = regexp.MustCompile(`" +([,;|\t\n]|$)`)

// readTyped reads a line as people type it: with spaces after a closing quote, or with quotes within a cell.
func (s *Sheet) readTyped(line string) ([]string, error) {
	line = spaceAfterQuote.ReplaceAllString(line, `"$1`)
	cells, err := reader(line, s.Separator, false).Read()
	if errors.Is(err, csv.ErrBareQuote) {
		return reader(line, s.Separator, true).Read()
	}
	return cells, err
}

func sameText(x, y string) bool { return Trim(x) == Trim(y) }
