package schema

import (
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/internal/text"
)

// maxNestedAVAs bounds a DN inside the value of an RDN, which is parsed again at every level of nesting.
const maxNestedAVAs = 32

// ParseDN parses and checks a name, and returns it as it should be stored and
// shown: every type under its first name, and multi-valued RDNs sorted by type.
// Values keep their spelling. It fails with ErrInvalidDN or ErrLimitExceeded.
func (s *Schema) ParseDN(name string) (directory.DN, error) {
	dn, err := directory.ParseDN(name)
	if err != nil {
		return nil, err
	}
	for _, rdn := range dn {
		if err := s.canonicalize(rdn); err != nil {
			return nil, invalidDN(name, err)
		}
	}
	// Escapes and first names can lengthen a DN, and one stored past the limit could never be parsed again.
	if len(name) > directory.MaxDNSize/64 && len(dn.String()) > directory.MaxDNSize {
		return nil, directory.ErrLimitExceeded.Errorf("a DN is longer than the limit of 16 KiB")
	}
	return dn, nil
}

// ParseRDN is ParseDN for a single RDN.
func (s *Schema) ParseRDN(name string) (directory.RDN, error) {
	rdn, err := directory.ParseRDN(name)
	if err != nil {
		return nil, err
	}
	if err := s.canonicalize(rdn); err != nil {
		return nil, invalidDN(name, err)
	}
	return rdn, nil
}

func (s *Schema) canonicalize(rdn directory.RDN) error {
	for i, ava := range rdn {
		t, err := s.namingType(ava)
		if err != nil {
			return err
		}
		if rdn[i].Value, err = t.Canonical(ava.Value); err != nil {
			return err
		}
		rdn[i].Type = t.name
	}
	if len(rdn) == 1 {
		return nil
	}
	slices.SortFunc(rdn, func(a, b directory.AVA) int { return strings.Compare(a.Type, b.Type) })
	for i := 1; i < len(rdn); i++ {
		if rdn[i].Type == rdn[i-1].Type {
			return errors.New(rdn[i].Type + " appears twice in one RDN")
		}
	}
	return nil
}

func (s *Schema) namingType(ava directory.AVA) (*AttributeType, error) {
	t := s.Attribute(ava.Type)
	switch {
	case t == nil:
		return nil, errors.New("unknown attribute " + text.Quote(ava.Type))
	case t.provisional:
		return nil, errors.New(t.name + " cannot be part of a name")
	case ava.Value == "":
		return nil, errors.New(t.name + " has no value")
	case (t.holdsDN() || t.syntax == dnSyntax || t.syntax == nameAndUIDSyntax) && strings.Count(ava.Value, "=") > maxNestedAVAs:
		return nil, errors.New("the DN inside " + t.name + " is too long")
	}
	return t, nil
}

// NormalizeDN appends the normal form of a name: that of each RDN, the entry's
// own first, joined by commas. It is a key, not text to show or to parse. It
// fails with ErrInvalidDN, but never for a name that ParseDN returned.
func (s *Schema) NormalizeDN(dst []byte, dn directory.DN) ([]byte, error) {
	out := dst
	for i, rdn := range dn {
		if i > 0 {
			out = append(out, ',')
		}
		var err error
		if out, err = s.appendRDN(out, rdn); err != nil {
			return dst, invalidDN(dn.String(), err)
		}
	}
	return out, nil
}

// NormalizeRDN appends the normal form of an RDN, which holds no comma and no zero byte.
func (s *Schema) NormalizeRDN(dst []byte, rdn directory.RDN) ([]byte, error) {
	return s.NormalizeDN(dst, directory.DN{rdn})
}

func (s *Schema) appendRDN(dst []byte, rdn directory.RDN) ([]byte, error) {
	if len(rdn) == 1 {
		return s.appendAVA(dst, rdn[0])
	}
	avas := make([]string, len(rdn))
	for i, ava := range rdn {
		normal, err := s.appendAVA(nil, ava)
		if err != nil {
			return nil, err
		}
		avas[i] = string(normal)
	}
	slices.Sort(avas)
	return append(dst, strings.Join(avas, "+")...), nil
}

func (s *Schema) appendAVA(dst []byte, ava directory.AVA) ([]byte, error) {
	t, err := s.namingType(ava)
	if err != nil {
		return nil, err
	}
	dst = append(appendLower(dst, t.name), '=')
	start := len(dst)
	if dst, err = t.Normalize(dst, ava.Value); err != nil {
		return nil, err
	}
	// Escaping behind the value and moving the result down needs no second buffer.
	end := len(dst)
	dst = text.AppendDNValue(dst, dst[start:end])
	return append(dst[:start], dst[end:]...), nil
}

func invalidDN(name string, cause error) error {
	return &directory.Error{Code: directory.ErrInvalidDN, DN: name, Message: "invalid DN: " + cause.Error()}
}

// cutUID splits the optional "#'0101'B" off a value of uniqueMember.
func cutUID(value string) (name, uid string) {
	if i := strings.LastIndexByte(value, '#'); i >= 0 && isBitString(value[i+1:]) && !strings.HasSuffix(value[:i], `\`) {
		return value[:i], value[i:]
	}
	return value, ""
}
