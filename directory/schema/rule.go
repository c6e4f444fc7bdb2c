package schema

import (
	"bytes"
	"strings"
	"unicode"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/normal"
)

// Rule is a matching rule. It compares the normal forms that its Normalize yields.
type Rule struct {
	schema *Schema
	*ruleSpec
}

// A Test reports whether a value, in its rule's normal form, satisfies an assertion.
type Test func(normal []byte) bool

// Name returns the name of the rule.
func (r *Rule) Name() string { return r.name }

// Normalize appends the rule's normal form of a value. It fails with ErrInvalidSyntax.
func (r *Rule) Normalize(dst []byte, value string) ([]byte, error) {
	if out, ok := r.form.value(r.schema, dst, value); ok {
		return out, nil
	}
	return dst, r.errValue()
}

// SharesForm reports whether the rule normalises values just as the type does,
// so that an index of the type's normal forms can serve it.
func (r *Rule) SharesForm(t *AttributeType) bool { return r.form == t.form }

// AppliesTo reports whether an extensible match may use the rule on the type.
func (r *Rule) AppliesTo(t *AttributeType) bool {
	const directoryString, ia5String = rfc4517 + "15", rfc4517 + "26"
	switch {
	case r.syntax == directoryString && t.syntax.oid == ia5String, r.syntax == ia5String && t.syntax.oid == directoryString:
		// As in OpenLDAP, neither kind of string takes the other's rules unless its definition says so.
	case r.form == t.form && r.form != octetsForm, r.syntax == t.syntax.oid:
		return true
	case r.form == caseIgnoreForm, r.form == caseExactForm, r.form == soundsForm:
		return t.syntax == stringSyntax || t.form == caseIgnoreForm || t.form == caseExactForm || t.form == telephoneForm
	}
	return r == t.equality || r == t.ordering || r == t.substrings
}

// Key returns the normal form of an assertion value. It fails with ErrInvalidSyntax.
func (r *Rule) Key(assertion string) ([]byte, error) {
	if s := findSyntax(r.syntax); r.form.part != nil && !s.valid(assertion) {
		return nil, r.errValue()
	}
	return r.Normalize([]byte{}, assertion)
}

// Keyed reports whether the values that match an assertion are those with its Key. It is
// false for one that names a certificate by its issuer and serial number, which needs Assert.
func (r *Rule) Keyed(assertion string) bool {
	// The digit 0 is also the tag of a sequence, but DER always has control characters.
	return r.use != useEquality || r.test == nil || isSequence(assertion) && strings.ContainsFunc(assertion, unicode.IsControl)
}

// Assert returns the test of an extensible match: "equal" for an equality rule,
// "less" for an ordering rule, and for a substrings rule a pattern with "*".
// It fails with ErrInvalidSyntax.
func (r *Rule) Assert(assertion string) (Test, error) {
	switch {
	case r.use == useSubstrings:
		parts := strings.Split(assertion, "*")
		if len(parts) < 2 {
			return nil, r.errValue()
		}
		for i, part := range parts {
			parts[i] = patternEscapes.Replace(part)
		}
		_, test, err := r.AssertSubstrings(parts)
		return test, err
	case r.use == useExtensible, !r.Keyed(assertion):
		if test, ok := r.test(r.schema, assertion); ok {
			return test, nil
		}
		return nil, r.errValue()
	}
	key, err := r.Key(assertion)
	if err != nil {
		return nil, err
	}
	if r.use == useOrdering {
		return func(value []byte) bool { return bytes.Compare(value, key) < 0 }, nil
	}
	return func(value []byte) bool { return bytes.Equal(value, key) }, nil
}

var patternEscapes = strings.NewReplacer(`\2A`, "*", `\2a`, "*", `\5C`, `\`, `\5c`, `\`)

// AssertSubstrings takes the pieces between the stars of a pattern, of which
// the first and last are empty if it starts or ends with a star. It returns
// their normal forms, in the same places, and the test. It fails with
// ErrInvalidSyntax, or with ErrInappropriateMatch unless r is a substrings rule.
func (r *Rule) AssertSubstrings(parts []string) ([][]byte, Test, error) {
	if r.use != useSubstrings || len(parts) < 2 {
		return nil, nil, directory.ErrInappropriateMatch.Errorf("%s cannot match these substrings", r.name)
	}
	keys, last := make([][]byte, len(parts)), len(parts)-1
	for i, part := range parts {
		var edges normal.Edges
		switch {
		case part == "":
			continue
		case i == 0:
			edges = normal.Start
		case i == last:
			edges = normal.End
		}
		var ok bool
		if keys[i], ok = r.form.part(nil, part, edges); !ok {
			return nil, nil, r.errValue()
		}
	}
	return keys, func(value []byte) bool {
		value, ok := bytes.CutPrefix(value, keys[0])
		for i := 1; ok && i < last; i++ {
			_, value, ok = bytes.Cut(value, keys[i])
		}
		return ok && bytes.HasSuffix(value, keys[last])
	}, nil
}

// The value stays out of the message, because nothing here says whether it is a password.
func (r *Rule) errValue() error {
	return directory.ErrInvalidSyntax.Errorf("the value is not valid for %s", r.name)
}

func (r *Rule) definition() string {
	syntax := r.syntax
	if r.use == useSubstrings && r.form != octetsForm {
		syntax = rfc4517 + "58"
	}
	return "( " + r.oid + " NAME '" + r.name + "' SYNTAX " + syntax + " )"
}
