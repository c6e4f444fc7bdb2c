package sheet

import (
	"bufio"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// active matches what a spreadsheet would not keep as text: a formula, a date, a time, a truth value, and a number that it would write otherwise.
var active = regexp.MustCompile(`(?i)^'*(?:[\s\p{Z}]*[-=+@＝＋－＠]|[\t\r\n]|(?:0\d+|\d{12,}|[\d.]+e[-+]?\d+|\d*[.,]\d+|\d+%|\d+(?:[-/.:]\d+)+|true|false)$)`)

// unguard takes off the apostrophe that Write has put before a cell.
func unguard(cell string) string {
	if strings.HasPrefix(cell, "'") && active.MatchString(cell) {
		return cell[1:]
	}
	return cell
}

// Write writes rows as CSV. A cell that a spreadsheet would run or rewrite gets an apostrophe before it, which Read takes off again.
func Write(w io.Writer, rows [][]string) error {
	// Without the mark Excel takes UTF-8 for the machine's own encoding.
	if slices.ContainsFunc(rows, func(row []string) bool {
		return slices.ContainsFunc(row, func(cell string) bool { return utf8.RuneCountInString(cell) != len(cell) })
	}) {
		if _, err := io.WriteString(w, bom); err != nil {
			return err
		}
	}
	out := bufio.NewWriter(w)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = guard(cell)
		}
		if _, err := out.WriteString(strings.Join(cells, ",") + "\r\n"); err != nil {
			return err
		}
	}
	return out.Flush()
}

// guard quotes for every usual separator, which encoding/csv would not: where that is a semicolon, one within a cell would start a formula.
func guard(cell string) string {
	cell = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return ' '
		}
		return r
	}, cell)
	if active.MatchString(cell) {
		cell = "'" + cell
	}
	if strings.ContainsAny(cell, ",;|\"\t\n") || strings.TrimSpace(cell) != cell {
		return `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
	}
	return cell
}
