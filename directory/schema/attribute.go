package schema

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// AttributeType is an attribute's definition, with all that it inherits.
type AttributeType struct {
	schema   *Schema
	def      Definition
	index    int
	name     string
	super    *AttributeType
	subtypes []*AttributeType
	syntax   *syntax
	form     *form
	secret   bool
	// provisional is set for a type of Schema.Provisional.
	provisional bool
	// empty lets a Directory String be empty, as the IA5 String was that it has replaced.
	empty bool

	equality, ordering, substrings *Rule
}

// Name returns the first name of the type, or its OID if it has none.
func (t *AttributeType) Name() string { return t.name }

// OID returns the identifier of the type.
func (t *AttributeType) OID() string { return t.def.OID }

// Definition returns the type as it was defined.
func (t *AttributeType) Definition() Definition { return t.def.clone() }

// SingleValue reports whether an attribute of this type holds at most one value.
func (t *AttributeType) SingleValue() bool { return t.def.SingleValue }

// Operational reports whether searches return the type only for "+" or by name. No object class needs to allow it.
func (t *AttributeType) Operational() bool { return t.def.Usage != UserApplications }

// ReadOnly reports whether only the server may write the type.
func (t *AttributeType) ReadOnly() bool { return t.def.NoUserModification }

// Secret reports whether the name of the type, or of a supertype, suggests a
// password or a private key. Such values must stay out of messages and logs.
func (t *AttributeType) Secret() bool { return t.secret }

// holdsDN reports whether the values of the type name entries.
func (t *AttributeType) holdsDN() bool { return t.form == dnForm || t.form == uniqueMemberForm }

// Is reports whether t is other, or one of its subtypes.
func (t *AttributeType) Is(other *AttributeType) bool {
	for ; t != nil; t = t.super {
		if t == other {
			return true
		}
	}
	return false
}

// Subtypes lists t and every type derived from it: all that a filter on t looks at.
func (t *AttributeType) Subtypes() []*AttributeType { return slices.Clone(t.subtypes) }

// Equality returns the equality rule, or nil.
func (t *AttributeType) Equality() *Rule { return t.equality }

// Ordering returns the ordering rule, or nil.
func (t *AttributeType) Ordering() *Rule { return t.ordering }

// Substrings returns the substrings rule, or nil.
func (t *AttributeType) Substrings() *Rule { return t.substrings }

// Approximate returns the rule for "~=": by sound for text, and otherwise the equality rule, which may be nil.
func (t *AttributeType) Approximate() *Rule {
	if t.equality != nil && (t.form == caseIgnoreForm || t.form == caseExactForm) {
		return t.schema.Rule("directoryStringApproxMatch")
	}
	return t.equality
}

// Canonical checks the syntax of a value and returns the form in which to store
// it. That is the value itself, except that DNs and the names of object classes
// get their standard spelling. It fails with ErrInvalidSyntax or ErrLimitExceeded.
func (t *AttributeType) Canonical(value string) (string, error) {
	if len(value) > directory.MaxValueSize {
		return "", directory.ErrLimitExceeded.Errorf("a value of %s is larger than the limit of 16 MiB", t.name)
	}
	switch {
	case t.namesClass():
		if class := t.schema.Class(value); class != nil {
			return class.name, nil
		}
		return "", errUnknownClass(value)
	case t.syntax == dnSyntax, t.syntax == nameAndUIDSyntax:
		name, uid := value, ""
		if t.syntax == nameAndUIDSyntax {
			name, uid = cutUID(value)
		}
		dn, err := t.schema.ParseDN(name)
		if err != nil {
			return "", t.errValue(value)
		}
		if value = dn.String() + uid; t.form == dnForm && uid == "" {
			return value, nil
		}
	case !t.syntax.valid(value) && (value != "" || !t.empty):
		return "", t.errValue(value)
	}
	// A sloppy definition may pair a syntax with a stricter rule, and every stored value must have a normal form.
	if !t.form.total(t.syntax) {
		if _, err := t.Normalize(nil, value); err != nil {
			return "", err
		}
	}
	return value, nil
}

// Normalize appends the normal form of a value, by the equality rule; a type
// with no rule at all compares bytes. It never fails for a value that Canonical
// returned, and otherwise with ErrInvalidSyntax.
func (t *AttributeType) Normalize(dst []byte, value string) ([]byte, error) {
	if out, ok := t.form.value(t.schema, dst, value); ok {
		return out, nil
	}
	return dst, t.errValue(value)
}

func (t *AttributeType) namesClass() bool {
	return t.def.OID == "2.5.4.0" || t.def.OID == "2.5.21.9"
}

func (t *AttributeType) errValue(value string) error {
	switch {
	case t.namesClass():
		return errUnknownClass(value)
	case t.secret:
		return directory.ErrInvalidSyntax.Errorf("%s: the value is not a valid %s", t.name, t.syntax.name)
	}
	return directory.ErrInvalidSyntax.Errorf("%s: %s is not a valid %s", t.name, text.Quote(value), t.syntax.name)
}

func errUnknownClass(name string) error {
	return directory.ErrInvalidSyntax.Errorf("unknown object class %s", text.Quote(name))
}

func soundsSecret(name string) bool {
	name = strings.ToLower(name)
	return slices.ContainsFunc([]string{"password", "passwd", "pwd", "secret", "privatekey", "principalkey", "pkcs12",
		"pwdhistory", "passwordhistory", "credentials"},
		func(word string) bool { return strings.HasSuffix(name, word) })
}
