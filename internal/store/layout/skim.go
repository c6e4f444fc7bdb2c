package layout

// Skimmer goes through the attributes of a stored entry, and allocates nothing.
type Skimmer struct {
	d                  decoder
	attributes, values int
}

// Skim starts before the first attribute of the entry that is stored as value.
func Skim(value string) Skimmer {
	s := Skimmer{d: decoder{rest: value}}
	s.d.uvarint()
	s.d.string()
	s.d.string()
	s.d.take(len(UUID{}) + len(CSN{}))
	s.attributes = s.d.count(3)
	return s
}

// Attribute moves on to the next attribute. Its name is "" after the last.
func (s *Skimmer) Attribute() (name string, spilled bool) {
	for ; s.values > 0; s.values-- {
		s.d.string()
	}
	if s.attributes == 0 {
		return "", false
	}
	s.attributes--
	name, s.values = s.d.attributeName(), s.d.count(1)
	if spilled = s.values == 0; spilled {
		s.d.uvarint()
		s.d.uvarint()
	}
	return name, spilled
}

// Value returns the next value of the attribute, if it has one more.
func (s *Skimmer) Value() (value string, found bool) {
	if s.values == 0 {
		return "", false
	}
	s.values--
	return s.d.string(), true
}

// Malformed reports whether the bytes so far were no entry. DecodeEntry then fails too.
func (s *Skimmer) Malformed() bool { return s.d.failed }
