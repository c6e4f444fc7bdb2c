package sheet_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/service/people/sheet"
)

func known(heading string) bool { return slices.Contains([]string{"uid", "name", "mail"}, heading) }

func read(text, named string) (rows [][]string, _ error) {
	s, err := sheet.Read(strings.NewReader(text), named, known)
	if err != nil {
		return nil, err
	}
	for _, row := range append([]sheet.Row{s.Header}, s.Rows...) {
		rows = append(rows, []string{row.Cell(0), row.Cell(1), row.Cell(2)})
	}
	return rows, nil
}

func encoded(t *testing.T, e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestAFileAsPeopleSaveItReadsLikeACleanOne(t *testing.T) {
	const clean = "uid,name,mail\nzoe,Zoë Müller,\nbob,\"Bob \"\"B\"\" Brown\",bob@example.com\n"
	want := [][]string{{"uid", "name", "mail"}, {"zoe", "Zoë Müller", ""}, {"bob", `Bob "B" Brown`, "bob@example.com"}}
	with := func(old, fresh string) string { return strings.ReplaceAll(clean, old, fresh) }
	for name, text := range map[string]string{
		"clean": clean, "semicolons": with(",", ";"), "tabs": with(",", "\t"), "bars": with(",", "|"), "spaces": with(",", ", "),
		"CRLF": with("\n", "\r\n"), "CR": with("\n", "\r"), "CRCRLF": with("\n", "\r\r\n"), "no last line end": strings.TrimSpace(clean), "Ctrl-Z": clean + "\x1a",
		"a mark": "\ufeff" + clean, "windows-1252": encoded(t, charmap.Windows1252, clean), "an old Mac": encoded(t, charmap.Macintosh, with("\n", "\r")),
		"UTF-16":           encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with(",", "\t")),
		"UTF-16, unmarked": encoded(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"Excel's sep":      "sep=;\n" + with(",", ";"), "a title": "\"Staff, 2026; name list\nname,,\n\n,,\n" + clean, "empty rows": with("\n", "\n\n,,\n , ,\n"),
		"empty columns": with("\n", ",,,\n"), "headings again": clean + "uid,name,mail\n", "bare quotes": with(`"Bob ""B"" Brown"`, `Bob "B" Brown`),
		"invisible spaces": with("zoe,", "\u200bzoe\u00a0,"), "a space after a quote": with(`Brown",`, `Brown" ,`),
	} {
		if got, err := read(text, ""); err != nil || fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
	if got, err := read(encoded(t, charmap.Windows1250, "uid,name\nl,Łukasz\n"), "windows-1250"); err != nil || got[1][1] != "Łukasz" {
		t.Errorf("a named encoding: %q, %v", got, err)
	}
}

func TestAFaultNamesItsCauseAndItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "no row of headings",
		"a,b\n1,2\n":                         "no row of headings",
		strings.Repeat("uid,", 1001):         "limit of 1000 columns",
		"PK\x03\x04":                         "save the sheet as CSV",
		"T\nuid\n\"a\nb\nc\n":                "line 3: a quote is opened",
		"uid,name\na,\"b\nc,\"d\"\n":         "line 2: a quote is opened",
		"uid\n\"a":                           "line 2: a quote is opened",
		"uid\né\nü\nb\xe9\n":                 "line 4: this is not text in UTF-8",
		"uid\nabc\x00\n":                     "line 2: this is not text",
		strings.Repeat("x", sheet.MaxSize+1): "limit of 64 MiB",
	} {
		if _, err := read(text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v", text, err)
		}
	}
	s, err := sheet.Read(strings.NewReader("T\r\n\r\nuid,name\r\na,\"two\r\nlines\"\r\n\r\nb,\r\n"), "", known)
	if err != nil || s.Header.Line != 3 || s.Rows[0].Line != 4 || s.Rows[1].Line != 7 {
		t.Errorf("%+v, %v", s, err)
	}
}

func written(rows ...[]string) string {
	var out strings.Builder
	_ = sheet.Write(&out, rows) // A builder takes all.
	return out.String()
}

func TestACellStaysText(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+44 20": "'+44 20", "-2": "'-2", "@SUM(A1)": "'@SUM(A1)", "\t=1": "\"'\t=1\"", " =1": `' =1`, "a;=1": `"a;=1"`, "007": "'007", "1e5": "'1e5",
		"3-4": "'3-4", "1.50": "'1.50", "TRUE": "'TRUE", "4915112345678": "'4915112345678", "'=1": "''=1", "10000": "10000", "O'Neil": "O'Neil", "'t Hooft": "'t Hooft",
		"\x1b[2J": `" [2J"`, "Zoë": "\ufeffZoë",
	} {
		if got := written([]string{cell}); got != want+"\r\n" {
			t.Errorf("%q is written as %q", cell, got)
		}
	}
}

func TestReadGivesBackWhatWasWritten(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		cell := rapid.StringOf(rapid.RuneFrom([]rune("a0 1.'\"=+-,;|\t\né@")))
		row := []string{"x", cell.Draw(t, "name"), cell.Draw(t, "mail")}
		s, err := sheet.Read(strings.NewReader(written([]string{"uid", "name", "mail"}, row)), "", known)
		if err != nil || len(s.Rows) != 1 || !slices.Equal(s.Rows[0].Cells, row) {
			t.Fatalf("%q: %+v, %v", row, s, err)
		}
	})
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{"uid,name\na,\"b\"\"\nc\"\n", "\xff\xfeu\x00i\x00d\x00", "T\ruid;mail\r\x8e;\"x\" y\r", "uid\n\"a\"b\"\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := sheet.Read(strings.NewReader(text), "", known)
		if _, worded := errors.AsType[*sheet.Error](err); worded {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		last := s.Header.Line
		for _, row := range s.Rows {
			if row.Line <= last || !utf8.ValidString(strings.Join(row.Cells, "")) {
				t.Fatalf("after line %d: %+v", last, row)
			}
			last = row.Line
		}
	})
}
