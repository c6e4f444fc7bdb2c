package ldif

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/lines"
	"github.com/repnode/repnode/directory/internal/text"
)

const (
	// maxFields bounds the memory of a record of tiny values, which cost far more than their bytes.
	maxFields = 1 << 22
	// maxNames bounds the attribute names that records share instead of allocating their own.
	maxNames = 1024
)

// A field is one "name: value" line, or the "-" that ends a modification.
type field struct {
	name, value string
	line        int
}

func (f field) is(name string) bool {
	return len(f.name) == len(name) && strings.EqualFold(f.name, name)
}

func (f field) keyword() string { return strings.ToLower(strings.TrimSpace(f.value)) }

// advance reads the next field.
func (r *Reader) advance() error {
	line, err := r.scanner.Next()
	previous := r.field.name
	r.field = field{line: r.scanner.Number()}
	if r.atEOF = errors.Is(err, io.EOF); r.atEOF {
		return nil
	}
	if err != nil || len(line) == 0 {
		return err
	}
	if line[0] == '-' && len(bytes.TrimSpace(line)) == 1 {
		r.field.name = "-"
		return nil
	}
	if !utf8.Valid(line) {
		return fmt.Errorf("%w: the line is not UTF-8", ErrEncoding)
	}
	if r.legacy && bytes.ContainsRune(line, utf8.RuneError) {
		return fmt.Errorf("%w: the line is not %s", ErrEncoding, r.options.Encoding)
	}
	if bytes.IndexByte(line, 0) >= 0 {
		return errors.New(`the line holds a zero byte; binary values are written "name:: base64"`)
	}
	name, value, form, err := lines.Cut(line)
	if err != nil {
		return err
	}
	if r.field.name, err = r.intern(name, previous); err != nil {
		return err
	}
	if form == lines.URL {
		if value, err = r.fetch(string(value)); err != nil {
			return err
		}
	}
	if err := r.charge(len(value)); err != nil {
		return err
	}
	r.field.value = r.keep(value)
	return nil
}

// sharedText is the size of the allocations that short values share.
const sharedText = 1 << 10

func (r *Reader) keep(value []byte) string {
	if len(value) > sharedText/8 {
		return string(value)
	}
	if r.texts.Cap()-r.texts.Len() < len(value) {
		r.texts.Reset()
		r.texts.Grow(sharedText)
	}
	r.texts.Write(value)
	return r.texts.String()[r.texts.Len()-len(value):]
}

// intern returns a name, and charges the record for it if it takes memory of its own.
func (r *Reader) intern(raw []byte, previous string) (string, error) {
	// The lines of one attribute share its name, or a large entry that was exported could not be read back.
	if string(raw) == previous && previous != "" && previous != "-" {
		return previous, nil
	}
	if name, ok := r.names[string(raw)]; ok {
		return name, nil
	}
	name := string(raw)
	if !text.IsDescription(name) {
		if text.IsDescription(strings.Split(name, ";range=")[0]) {
			return "", errors.New("the attribute holds only a range of its values; export it with a tool that fetches all ranges")
		}
		return "", errors.New("the text before the colon is not an attribute name")
	}
	if r.size += len(name); len(r.names) < maxNames && len(name) < 256 {
		r.names[name] = name
	}
	return name, nil
}

func (r *Reader) charge(size int) error {
	r.size, r.fields = r.size+size, r.fields+1
	switch {
	case size > directory.MaxValueSize:
		return lines.ErrTooLong
	case r.size > directory.MaxTransactionSize:
		return &directory.Error{Code: directory.ErrLimitExceeded, Message: "the record is larger than the limit of 64 MiB"}
	case r.fields > maxFields:
		return &directory.Error{Code: directory.ErrLimitExceeded, Message: fmt.Sprintf("the record has more than the limit of %d lines", maxFields)}
	}
	return nil
}

func (r *Reader) fetch(location string) ([]byte, error) {
	u, err := url.Parse(location)
	if err != nil || u.Scheme != "file" || u.Host != "" && u.Host != "localhost" {
		return nil, fmt.Errorf("%w, except file:///path on this machine", ErrURL)
	}
	if !r.options.AllowURLs {
		return nil, ErrURL
	}
	path := u.Path
	if u.Opaque != "" {
		if path, err = url.PathUnescape(u.Opaque); err != nil {
			return nil, err
		}
	}
	if len(path) > 1 && filepath.VolumeName(path[1:]) != "" {
		path = path[1:]
	}
	// Opening a pipe or a device could block for ever.
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	case info.Size() > directory.MaxValueSize:
		return nil, lines.ErrTooLong
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	value, err := io.ReadAll(io.LimitReader(file, directory.MaxValueSize+1))
	return value, errors.Join(err, file.Close())
}
