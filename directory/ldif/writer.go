package ldif

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/cryptobyte"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/internal/text"
)

// Writer writes records, buffered: call Flush at the end. Lines are not folded.
// Readable text of any script is written as UTF-8, and all else as base64.
// A record that could not be read back is refused, and leaves no trace.
type Writer struct {
	out    *bufio.Writer
	record []byte
}

// NewWriter returns a Writer to w.
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriterSize(w, 64<<10)} }

// WriteEntry writes a content record. An attribute with no values is left out.
func (w *Writer) WriteEntry(e directory.Entry) error {
	return w.write(directory.Add(e.DN, e.Attributes...), false)
}

// WriteChange writes a change record. Subtree, Permissive and Condition become
// the controls that ldapmodify knows, so a condition reads back as package filter prints it.
func (w *Writer) WriteChange(c directory.Change) error { return w.write(c, true) }

// WriteComment writes each line of the text as a comment.
func (w *Writer) WriteComment(comment string) error {
	for line := range strings.SplitSeq(comment, "\n") {
		if _, err := w.out.WriteString(strings.TrimRight("# "+text.Printable(line), " ") + "\n"); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

func (w *Writer) write(c directory.Change, typed bool) error {
	if err := check(c); err != nil {
		return err
	}
	w.record = w.record[:0]
	w.field("dn", c.DN)
	if err := w.controls(c); err != nil {
		return err
	}
	switch c.Op {
	case directory.OpAdd:
		if typed || startsLikeChange(c.Attributes) {
			w.field("changetype", "add")
		}
		for _, a := range c.Attributes {
			w.attribute(a)
		}
	case directory.OpModify:
		w.field("changetype", "modify")
		for _, m := range c.Mods {
			w.field(m.Op.String(), m.Name)
			w.attribute(m.Attribute)
			w.record = append(w.record, "-\n"...)
		}
	case directory.OpDelete:
		w.field("changetype", "delete")
	case directory.OpRename:
		w.field("changetype", "modrdn")
		w.field("newrdn", c.NewRDN)
		w.field("deleteoldrdn", map[bool]string{false: "0", true: "1"}[c.DeleteOldRDN])
		if strings.TrimSpace(c.NewParent) != "" {
			w.field("newsuperior", c.NewParent)
		}
	}
	_, err := w.out.Write(append(w.record, '\n'))
	return err
}

func (w *Writer) controls(c directory.Change) error {
	if c.Subtree && c.Op == directory.OpDelete {
		w.field("control", treeDeleteOID+" true")
	}
	if c.Permissive && c.Op == directory.OpModify {
		w.field("control", permissiveOID+" true")
	}
	if c.Condition == "" {
		return nil
	}
	condition, err := filter.Parse(c.Condition)
	if err != nil {
		return err
	}
	var b cryptobyte.Builder
	encodeFilter(&b, condition)
	encoded, err := b.Bytes()
	w.field("control", assertionOID+" true:: "+base64.StdEncoding.EncodeToString(encoded))
	return err
}

func (w *Writer) attribute(a directory.Attribute) {
	for _, value := range a.Values {
		w.field(a.Name, value)
	}
}

func (w *Writer) field(name, value string) {
	b := append(append(w.record, name...), ':')
	switch {
	case value == "":
	case isReadable(value):
		b = append(append(b, ' '), value...)
	default:
		b = base64.StdEncoding.AppendEncode(append(b, ": "...), []byte(value))
	}
	b = append(b, '\n')
	w.record = b
}

func isReadable(value string) bool {
	if strings.IndexByte(" :<", value[0]) >= 0 || value[len(value)-1] == ' ' {
		return false
	}
	return !strings.ContainsFunc(value, func(r rune) bool {
		return r < ' ' || r > '~' && (r == utf8.RuneError || !unicode.IsGraphic(r))
	})
}

// startsLikeChange reports whether a reader would take the first attribute for a keyword.
func startsLikeChange(attrs []directory.Attribute) bool {
	for _, a := range attrs {
		if len(a.Values) > 0 {
			return strings.EqualFold(a.Name, "changetype") || strings.EqualFold(a.Name, "control")
		}
	}
	return false
}

func check(c directory.Change) error {
	refuse := func(format string, args ...any) error {
		return &directory.Error{Code: directory.ErrProtocol, DN: c.DN, Message: "cannot be written as LDIF: " + fmt.Sprintf(format, args...)}
	}
	if _, err := directory.ParseDN(c.DN); err != nil {
		return err
	}
	for _, a := range c.Attributes {
		if !text.IsDescription(a.Name) || strings.EqualFold(a.Name, "dn") {
			return refuse("%s is not an attribute name", text.Quote(a.Name))
		}
	}
	for _, m := range c.Mods {
		if !text.IsDescription(m.Name) || m.Op < directory.ModAdd || m.Op > directory.ModIncrement {
			return refuse("%s of %s is not a modification", m.Op, text.Quote(m.Name))
		}
	}
	switch c.Op {
	case directory.OpAdd, directory.OpModify, directory.OpDelete:
		return nil
	case directory.OpRename:
		if _, err := directory.ParseRDN(c.NewRDN); err != nil {
			return err
		}
		_, err := directory.ParseDN(c.NewParent)
		return err
	}
	return refuse("the operation is %s", c.Op)
}
