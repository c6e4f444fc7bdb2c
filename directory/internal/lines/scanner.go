package lines

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"io"

	"github.com/repnode/repnode/directory"
)

// maxLine has room for the largest value in base64, and its name.
const maxLine = directory.MaxValueSize/3*4 + 64<<10

// ErrTooLong refuses a line that cannot hold a value within the limit.
var ErrTooLong error = &directory.Error{Code: directory.ErrLimitExceeded, Message: "the value is larger than the limit of 16 MiB"}

// Scanner yields the lines of LDIF, unfolded and without comments.
type Scanner struct {
	in *bufio.Scanner
	// ahead is the physical line after the one being assembled, and read is its number.
	ahead []byte
	read  int
	more  bool
	// separator is set when a line of spaces has turned out to end a record.
	separator bool
	line      []byte
	number    int
}

// NewScanner scans UTF-8 text.
func NewScanner(r io.Reader) *Scanner {
	s := &Scanner{in: bufio.NewScanner(r)}
	s.in.Buffer(make([]byte, bufferFor(r)), maxLine)
	s.in.Split(s.split)
	return s
}

// split ends a line at LF, at CR, or at an LF with any CRs before it.
func (s *Scanner) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexByte(data[:min(len(data), 256)], '\n')
	if end < 0 || bytes.IndexByte(data[:end], '\r') >= 0 {
		end = bytes.IndexAny(data, "\r\n")
	}
	if end < 0 {
		if atEOF && len(data) > 0 {
			// DOS tools end a file with Ctrl-Z.
			return len(data), bytes.TrimSuffix(data, []byte{0x1a}), nil
		}
		return 0, nil, nil
	}
	next := end
	for next < len(data) && next < end+2 && data[next] == '\r' {
		next++
	}
	switch {
	case next == len(data) && !atEOF:
		return 0, nil, nil
	case next < len(data) && data[next] == '\n':
		return next + 1, data[:end], nil
	}
	return end + 1, data[:end], nil
}

func (s *Scanner) advance() {
	s.read++
	s.more = s.in.Scan()
	// Files joined end to end have a byte-order mark at each seam.
	s.ahead = bytes.TrimPrefix(s.in.Bytes(), []byte(bom))
}

// Number returns where the last line, or the last failure, starts.
func (s *Scanner) Number() int { return s.number }

// Next returns the next line, which is valid until the following call, or io.EOF.
// An empty line separates records.
func (s *Scanner) Next() ([]byte, error) {
	if s.read == 0 {
		s.advance()
	}
	for {
		if s.separator {
			s.separator = false
			return nil, nil
		}
		if s.number = s.read; !s.more {
			if err := s.err(); err != nil {
				return nil, err
			}
			return nil, io.EOF
		}
		if isBlank(s.ahead) {
			s.advance()
			return nil, nil
		}
		if err := s.unfold(); err != nil {
			return nil, err
		}
		if trimIndent(s.line)[0] != '#' {
			return s.line, nil
		}
	}
}

func (s *Scanner) unfold() error {
	s.line = append(s.line[:0], s.ahead...)
	// Spaces beyond kept came from lines that hold nothing else. Only what follows
	// shows whether those are part of a folded value or a sloppy separator.
	kept, doubtful := len(s.line), false
	for s.advance(); s.more && len(s.ahead) > 0 && s.ahead[0] == ' '; s.advance() {
		if len(s.line)+len(s.ahead) > maxLine {
			return ErrTooLong
		}
		s.line = append(s.line, s.ahead[1:]...)
		if doubtful = isBlank(s.ahead); !doubtful {
			kept = len(s.line)
		}
	}
	if doubtful && (!s.more || followsSeparator(s.ahead)) {
		s.line, s.separator = s.line[:kept], true
	}
	// A line that a failed read cut short must not pass for a whole one.
	return s.err()
}

func (s *Scanner) err() error {
	err := s.in.Err()
	if errors.Is(err, bufio.ErrTooLong) {
		s.number = s.read
		return ErrTooLong
	}
	return err
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

func trimIndent(line []byte) []byte {
	for len(line) > 0 && isSpace(line[0]) {
		line = line[1:]
	}
	return line
}

func isBlank(line []byte) bool { return len(trimIndent(line)) == 0 }

func followsSeparator(line []byte) bool {
	name, _, _ := bytes.Cut(line, []byte(":"))
	switch string(bytes.ToLower(bytes.TrimSpace(name))) {
	case "", "dn", "version", "search":
		return true
	}
	return line[0] == '#'
}

// Form says how a line gives its value.
type Form uint8

// The three forms of a value.
const (
	Plain  Form = iota // name: value
	Base64             // name:: dmFsdWU=
	URL                // name:< file:///value
)

// Cut splits a line at its colon, and decodes base64. Its errors quote nothing,
// because a broken line may be part of a password.
func Cut(line []byte) (name, value []byte, form Form, err error) {
	name, value, found := bytes.Cut(line, []byte(":"))
	switch {
	case len(line) > 0 && (line[0] == ' ' || line[0] == '\t'):
		return nil, nil, Plain, errors.New("the line is indented, but does not continue another; a continuation starts with one space")
	case !found:
		return nil, nil, Plain, errors.New(`expected "name: value"; a line that continues the one before starts with a space`)
	}
	for len(name) > 0 && isSpace(name[len(name)-1]) {
		name = name[:len(name)-1]
	}
	switch {
	case bytes.HasPrefix(value, []byte("<")):
		return name, bytes.TrimSpace(value[1:]), URL, nil
	case bytes.HasPrefix(value, []byte(":")):
		encoded := bytes.TrimSpace(value[1:])
		if bytes.IndexByte(encoded, ' ') >= 0 {
			encoded = bytes.ReplaceAll(encoded, []byte(" "), nil)
		}
		if value, err = base64.StdEncoding.AppendDecode(nil, encoded); err != nil {
			return nil, nil, Base64, errors.New(`the value after "::" is not valid base64`)
		}
		return name, value, Base64, nil
	}
	return name, trimIndent(value), Plain, nil
}
