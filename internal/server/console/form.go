package console

import (
	"cmp"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/people"
)

// A form for an entry has, for each attribute, a "field" that names it, an input for each value, and
// the values as they were shown. So a save writes only what was edited, and notices what others have changed meanwhile.
const (
	valuePrefix, wasPrefix = "v.", "was."
	// maxEditable bounds the values of one field, and maxEditableBytes their size.
	maxEditable, maxEditableBytes = 200, 1 << 20
)

// field is one attribute in a form.
type field struct {
	Name, Label, Hint string
	// Type is that of its inputs.
	Type                         string
	Writable, Required, Multiple bool
	// Binary values are shown in base64.
	Binary bool
	// Values are for the inputs, and Was is the stored ones in base64. Omitted counts those that are too many to show.
	Values, Was []string
	Omitted     int
	// Meanwhile is set if somebody else has changed the attribute, to Now.
	Meanwhile bool
	Now       []string
}

// Lines reports whether a value needs more than one.
func (f field) Lines(value string) bool { return f.Binary || strings.ContainsAny(value, "\r\n") }

// Empty reports whether there is nothing to show.
func (f field) Empty() bool {
	return len(f.Was) == 0 && f.Omitted == 0 && strings.Join(f.Values, "") == ""
}

func isText(value string) bool {
	return utf8.ValidString(value) && !strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) })
}

func encodeAll(values []string) (encoded []string) {
	for _, value := range values {
		encoded = append(encoded, base64.StdEncoding.EncodeToString([]byte(value)))
	}
	return encoded
}

// fill gives a field the values of an entry or, after a refusal, those that were typed.
func (v *visit) fill(f field, e directory.Entry) field {
	values, size := e.Values(f.Name), 0
	for _, value := range values {
		size, f.Binary = size+len(value), f.Binary || !isText(value)
	}
	if len(values) > maxEditable || size > maxEditableBytes {
		f.Writable, f.Omitted = false, len(values)
		return f
	}
	if f.Was, f.Values, f.Type = encodeAll(values), values, cmp.Or(f.Type, "text"); f.Binary {
		f.Values = f.Was
	}
	if posted := v.r.PostForm; v.refusal != nil && slices.Contains(posted["field"], f.Name) && f.Writable {
		conflict, _ := errors.AsType[*people.Conflict](v.refusal)
		f.Meanwhile = conflict != nil && slices.ContainsFunc(conflict.Now, func(a directory.Attribute) bool { return a.Name == f.Name })
		edit, malformed := v.edit(f.Name)
		if f.Now = f.Values; malformed != nil || !slices.Equal(edit.Was, edit.Values) {
			f.Values = slices.DeleteFunc(slices.Clone(posted[valuePrefix+f.Name]), func(value string) bool { return value == "" })
			// Only a change that the editor is told of now may be overwritten by their next save.
			if !f.Meanwhile {
				f.Was = posted[wasPrefix+f.Name]
			}
		}
	}
	if len(f.Values) == 0 && f.Writable {
		f.Values = []string{""}
	}
	return f
}

// plain returns a value as it comes back from a browser that nobody has touched.
var plain = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// edit reads one field of the form.
func (v *visit) edit(name string) (people.Edit, error) {
	edit := people.Edit{Attribute: directory.Attr(name)}
	if max(len(v.r.PostForm[valuePrefix+name]), len(v.r.PostForm[wasPrefix+name])) > 2*maxEditable {
		return edit, directory.ErrLimitExceeded.Errorf("a field has more than the limit of %d values", 2*maxEditable)
	}
	untouched := map[string]string{}
	for _, encoded := range v.r.PostForm[wasPrefix+name] {
		value, err := base64.StdEncoding.DecodeString(encoded)
		if edit.Was = append(edit.Was, string(value)); err != nil {
			return edit, directory.ErrProtocol.Errorf("the form cannot be read")
		}
		untouched[strings.TrimSpace(plain.Replace(string(value)))] = string(value)
	}
	binary := slices.Contains(v.r.PostForm["binary"], name)
	for _, typed := range v.r.PostForm[valuePrefix+name] {
		value := strings.TrimSpace(plain.Replace(typed))
		if binary {
			decoded, err := base64.StdEncoding.DecodeString(value)
			if value = string(decoded); err != nil {
				return edit, directory.ErrInvalidSyntax.Errorf("%s is not valid base64", name)
			}
		} else if slices.Contains(edit.Was, typed) {
			value = typed
		} else if was, is := untouched[value]; is && typed != "" {
			value = was
		}
		if value != "" && !slices.Contains(edit.Values, value) {
			edit.Values = append(edit.Values, value)
		}
	}
	return edit, nil
}

func (v *visit) edits() (edits []people.Edit, _ error) {
	const maxFields = 1000
	names := v.r.PostForm["field"]
	for i, name := range names {
		if len(names) > maxFields || slices.Contains(names[:i], name) {
			return nil, directory.ErrLimitExceeded.Errorf("the form has a field twice, or more than %d", maxFields)
		}
		edit, err := v.edit(name)
		if edits = append(edits, edit); err != nil {
			return nil, err
		}
	}
	return edits, nil
}

// typed returns the attributes that a form for a new entry has been given.
func (v *visit) typed() (attributes []directory.Attribute, _ error) {
	edits, err := v.edits()
	for _, edit := range edits {
		if len(edit.Values) > 0 {
			attributes = append(attributes, edit.Attribute)
		}
	}
	return attributes, err
}

func (v *visit) save() (string, error) {
	edits, err := v.edits()
	if err != nil {
		return "", err
	}
	dn, err := v.book.Edit(v.ctx, v.dn(), edits)
	return link(strings.TrimSuffix(v.r.URL.Path, "/edit"), "dn", dn, "done", "saved"), err
}

// fieldsOf returns those of some fields that the visitor may write, or that have something to show.
func (v *visit) fieldsOf(e directory.Entry, wanted []field) (fields []field) {
	for _, f := range wanted {
		f.Writable = v.mayWrite(e.DN, f.Name) && (!namedBy(e.DN, f.Name) || v.may(directory.Rename(e.DN, f.Name+"=another")))
		if f = v.fill(f, e); f.Writable || !f.Empty() {
			fields = append(fields, f)
		}
	}
	return fields
}

func namedBy(dn, attribute string) bool { return strings.HasPrefix(dn, attribute+"=") }

func anyWritable(fields []field) bool {
	return slices.ContainsFunc(fields, func(f field) bool { return f.Writable })
}
