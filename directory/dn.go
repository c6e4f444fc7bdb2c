package directory

import "github.com/repnode/repnode/directory/internal/text"

// AVA is one "type=value" of an RDN. The value holds no escapes.
type AVA struct {
	Type  string
	Value string
}

// RDN names an entry among its siblings, usually by one AVA.
type RDN []AVA

// DN is a parsed distinguished name: the entry's own RDN first, its topmost
// ancestor's last. The empty DN names the root.
//
// Whether two DNs name the same entry depends on the schema, which normalises them.
type DN []RDN

// RDN returns the entry's own RDN, or nil for the root.
func (d DN) RDN() RDN {
	if len(d) == 0 {
		return nil
	}
	return d[0]
}

// Parent returns the DN without its first RDN. The root is its own parent.
func (d DN) Parent() DN {
	if len(d) <= 1 {
		return nil
	}
	return d[1:]
}

// String returns the DN as UTF-8 with only the escapes that RFC 4514 requires.
// They are hexadecimal, as OpenLDAP's are, so every comma in the result separates two RDNs.
func (d DN) String() string {
	b := make([]byte, 0, 128)
	for i, rdn := range d {
		if i > 0 {
			b = append(b, ',')
		}
		b = rdn.appendTo(b)
	}
	return string(b)
}

// String returns the RDN as [DN.String] prints it.
func (r RDN) String() string { return string(r.appendTo(make([]byte, 0, 64))) }

func (r RDN) appendTo(b []byte) []byte {
	for i, ava := range r {
		if i > 0 {
			b = append(b, '+')
		}
		b = append(append(b, ava.Type...), '=')
		b = text.AppendDNValue(b, ava.Value)
	}
	return b
}
