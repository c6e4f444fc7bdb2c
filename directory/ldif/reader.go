// Package ldif reads and writes LDIF (RFC 2849) as streams.
//
// A [Reader] takes files as tools and editors really leave them: compressed,
// in UTF-16, with any line ending, or straight from ldapsearch or slapcat. It
// holds one record at a time, and never guesses at a legacy code page. It knows
// no schema, so it neither checks attribute names against one nor drops any.
//
// What a [Writer] writes reads back equal, and is safe to show on a terminal.
package ldif

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/lines"
	"github.com/repnode/repnode/directory/internal/text"
)

var (
	// ErrEncoding means that the text is not in the encoding that [Options] gives, or that it gives an unknown one.
	ErrEncoding = lines.ErrEncoding
	// ErrURL means that a value refers to a file, and [Options] does not allow that.
	ErrURL = errors.New("reading values from URLs is not allowed")
)

// Options configure a Reader.
type Options struct {
	// Name is what messages call the input.
	Name string
	// Encoding names the code page of the text, such as "windows-1252"; "" means
	// UTF-8. A byte-order mark overrides it, and UTF-16 is recognised without one.
	Encoding string
	// AllowURLs lets "name:< file:///path" read a local file. Set it only for
	// input that may see every file that this process can. No other scheme is ever read.
	AllowURLs bool
}

// Record is one record of a file. A content record is an add.
type Record struct {
	Change directory.Change
	// Line is the number of the record's "dn:" line, from 1.
	Line int
}

// SyntaxError says where the input is malformed or past a limit, and why.
type SyntaxError struct {
	File string
	Line int
	Err  error
}

// Error returns "file:line: reason". It never quotes an attribute's value.
func (e *SyntaxError) Error() string {
	if e.File == "" {
		return text.Printable(fmt.Sprintf("line %d: %v", e.Line, e.Err))
	}
	return text.Printable(fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err))
}

// Unwrap returns the reason.
func (e *SyntaxError) Unwrap() error { return e.Err }

// Reader reads records.
type Reader struct {
	options Options
	scanner *lines.Scanner
	legacy  bool
	// field is the current line of the record; its name is "" after the last.
	field field
	// size and fields measure the current record against the limits.
	size, fields int
	names        map[string]string
	// lastAttributes is how many the last add had, and texts the allocation that short values share.
	lastAttributes int
	texts          strings.Builder
	atEOF          bool
	err            error
}

// NewReader reads the first bytes of r, to learn its compression and encoding.
func NewReader(r io.Reader, options Options) (*Reader, error) {
	decoded, legacy, err := lines.Decode(r, options.Encoding)
	if err != nil {
		if options.Name != "" {
			err = fmt.Errorf("%s: %w", text.Printable(options.Name), err)
		}
		return nil, err
	}
	return &Reader{options: options, scanner: lines.NewScanner(decoded), legacy: legacy, names: map[string]string{}}, nil
}

// Next returns the next record, or io.EOF after the last. Any other error is a
// *SyntaxError, which wraps the cause if reading failed. After an error, every call returns it again.
func (r *Reader) Next() (Record, error) {
	if r.err != nil {
		return Record{}, r.err
	}
	record, err := r.next()
	if err == nil {
		return record, nil
	}
	if r.err = err; !r.atEOF || !errors.Is(err, io.EOF) {
		r.err = &SyntaxError{File: r.options.Name, Line: r.field.line, Err: err}
	}
	return Record{}, r.err
}

func (r *Reader) next() (Record, error) {
	for {
		r.size, r.fields = 0, 0
		if err := r.advance(); err != nil {
			return Record{}, err
		}
		var err error
		switch f := r.field; {
		case f.is("dn"):
			change, err := r.change()
			return Record{Change: change, Line: f.line}, err
		case f.name == "" && r.atEOF:
			return Record{}, io.EOF
		case f.name == "":
		case f.is("version"):
			if f.keyword() != "1" {
				err = errors.New("only LDIF version 1 exists")
			}
		case f.is("search"), f.is("ref"):
			err = r.skipSearchResult()
		default:
			err = errors.New(`expected "dn:" to start a record; an empty line ends the record before it`)
		}
		if err != nil {
			return Record{}, err
		}
	}
}

// skipSearchResult passes over what ldapsearch prints besides entries.
func (r *Reader) skipSearchResult() error {
	for r.field.name != "" {
		if r.field.is("dn") {
			return errMissingSeparator
		}
		// Loading the entries of a failed search would pass a part off as the whole.
		if code, _, _ := strings.Cut(r.field.keyword(), " "); r.field.is("result") && code != "0" {
			return fmt.Errorf("the search that wrote this file ended with result %s, so entries may be missing; repeat it, or remove these lines", text.Quote(r.field.value))
		}
		if err := r.advance(); err != nil {
			return err
		}
	}
	return nil
}
