// Package lines reads the text under LDIF and schema files: it undoes
// compression, character encodings, line endings and folding, in bounded memory.
package lines

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/repnode/repnode/directory/internal/text"
)

// ErrEncoding marks text that is not in the encoding given, or an unknown encoding.
var ErrEncoding = errors.New("wrong character encoding")

const (
	bufferSize = 64 << 10
	bom        = "\ufeff"
)

// Decode returns the text of r in UTF-8. An encoding that the text itself shows
// wins over the named one. Legacy reports that the named one was used.
func Decode(r io.Reader, name string) (decoded *bufio.Reader, legacy bool, err error) {
	named, err := lookUp(name)
	if err != nil {
		return nil, false, err
	}
	in := bufio.NewReaderSize(r, bufferFor(r))
	head, err := peek(in)
	if bytes.HasPrefix(head, []byte{0x1f, 0x8b}) {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(in); err == nil {
			in = bufio.NewReaderSize(unzipped, bufferSize)
			head, err = peek(in)
		}
	}
	if err != nil {
		return nil, false, err
	}
	chosen := detect(head)
	if chosen == nil {
		chosen, legacy = named, named != unicode.UTF8
	}
	if chosen == unicode.UTF8 {
		return in, false, nil
	}
	return bufio.NewReaderSize(chosen.NewDecoder().Reader(in), bufferSize), legacy, nil
}

// bufferFor keeps short texts cheap: a peer's schema is read as a thousand of them.
func bufferFor(r io.Reader) int {
	if whole, ok := r.(*strings.Reader); ok {
		return min(whole.Len()+1, bufferSize)
	}
	return bufferSize
}

func peek(in *bufio.Reader) ([]byte, error) {
	head, err := in.Peek(4)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// detect relies on the first character being a byte-order mark or ASCII.
func detect(head []byte) encoding.Encoding {
	switch h := string(head); {
	case len(h) < 2:
		return nil
	case h == "\xff\xfe\x00\x00", h[1:] == "\x00\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case h[:2] == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case h[:2] == "\xff\xfe", h[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case h[:2] == "\xfe\xff", h[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(head, []byte(bom)):
		return unicode.UTF8
	}
	return nil
}

func lookUp(name string) (encoding.Encoding, error) {
	if name == "" {
		return unicode.UTF8, nil
	}
	if e, err := htmlindex.Get(name); err == nil && e != encoding.Replacement {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("%w: %s is not a known name, such as windows-1252 or shift_jis", ErrEncoding, text.Quote(name))
}
