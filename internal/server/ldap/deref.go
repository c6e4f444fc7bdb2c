package ldap

import (
	"cmp"
	"errors"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const (
	oidDeref = "1.3.6.1.4.1.4203.666.5.16"
	// maxDerefNames bounds the attributes that the control names, and maxDerefBytes its answer for one entry.
	maxDerefNames = 256
	maxDerefBytes = 16 << 20
)

// dereferencing is the dereference control, by which a result brings along attributes of the entries that it names.
// Both are read as the client's own searches would read them.
type dereferencing struct {
	critical bool
	// links lists the attributes to follow, and wanted for each what to read at the other end. All names are as entries spell them.
	links  []string
	wanted [][]string
	// followed counts the values that the search has followed.
	followed int
}

// dereferencing reads the control. It returns nil if there is nothing to follow.
func (s *search) dereferencing() (*dereferencing, error) {
	c := s.op.control(oidDeref)
	// A client that must change its password still reads the root DSE, which names the suffix.
	if c == nil || s.view.Restricted {
		return nil, nil
	}
	d, total := &dereferencing{critical: c.Critical}, 0
	err := parseValue(c.OID, c.Value, func(p *wire.Parser) {
		for list := p.Enter(wire.TagSequence); list.More() && total <= maxDerefNames; {
			spec := list.Enter(wire.TagSequence)
			link, wanted := spec.Bytes(wire.TagString), spec.Strings(wire.TagSequence)
			d.links, d.wanted, total = append(d.links, link), append(d.wanted, wanted), total+1+len(wanted)
		}
	})
	if err != nil {
		return nil, err
	}
	if total > maxDerefNames {
		return nil, directory.ErrLimitExceeded.Errorf("the dereference control names more than the limit of %d attributes", maxDerefNames)
	}
	for i, given := range d.links {
		link, err := s.view.Schema.Describe(given)
		switch {
		case err != nil:
			return nil, directory.ErrProtocol.Errorf("cannot dereference the unknown attribute %.80q", given)
		case len(d.wanted[i]) == 0 || slices.Contains(d.links[:i], link.String()):
			return nil, directory.ErrProtocol.Errorf("the dereference control must name %s once, with attributes to read", link)
		case !names.HeldBy(link.Type) && c.Critical:
			return nil, directory.ErrProtocol.Errorf("cannot dereference %s: its values are not DNs", link)
		case !names.HeldBy(link.Type):
			return nil, nil
		}
		d.links[i], d.wanted[i] = link.String(), s.view.spelled(d.wanted[i])
	}
	if len(d.links) == 0 {
		return nil, nil
	}
	return d, nil
}

// spelled returns attributes as entries spell them, once each. Unknown ones select nothing, as in a search: SSSD asks for many.
func (l *clientView) spelled(attributes []string) []string {
	known := slices.Clone(noAttributes)
	for _, attribute := range attributes {
		if d, err := l.Schema.Describe(attribute); err == nil && !slices.Contains(known, d.String()) {
			known = append(known, d.String())
		}
	}
	return known
}

// send sends a result with the control's answer.
func (d *dereferencing) send(s *search, e directory.Entry) error {
	memory := heldBytes{budget: &s.op.conn.server.controls}
	defer memory.release()
	answer, err := d.answer(s, e.DN, &memory)
	switch overLimit := errors.Is(err, directory.ErrLimitExceeded) || errors.Is(err, directory.ErrBusy); {
	case overLimit && d.critical:
		// At this code SSSD reads the members one by one. At adminLimitExceeded it would take the group for empty.
		return directory.ErrCriticalExtension.Errorf("cannot dereference: %s", err.Error())
	case err != nil && !overLimit:
		return err
	case answer == nil:
		return s.op.sendEntry(e, s.TypesOnly)
	}
	return s.op.sendEntry(e, s.TypesOnly, wire.Control{OID: oidDeref, Value: string(answer)})
}

// answer returns the control's value for an entry, or nil if that names nothing.
func (d *dereferencing) answer(s *search, dn string, memory *heldBytes) (answer wire.Buffer, _ error) {
	source, err := s.view.get(s.ctx, dn, d.links...)
	if err != nil {
		return nil, err
	}
	list := answer.Open(wire.TagSequence)
	for i, link := range d.links {
		for _, value := range valuesNamed(source, link) {
			target, err := d.follow(s, value, d.wanted[i])
			if err != nil {
				return nil, err
			}
			before := len(answer)
			appendDereferenced(&answer, link, value, target, d.wanted[i])
			if err := memory.add(len(answer) - before); err != nil {
				return nil, err
			} else if memory.size > maxDerefBytes {
				return nil, directory.ErrLimitExceeded.Errorf("what one entry refers to exceeds the limit of %d MiB", maxDerefBytes>>20)
			}
		}
	}
	if memory.size == 0 {
		return nil, nil
	}
	answer.Close(list)
	return answer, nil
}

// follow returns the entry that a value names, which is empty if that is absent or hidden.
func (d *dereferencing) follow(s *search, value string, wanted []string) (directory.Entry, error) {
	most := s.op.conn.server.config.MaxExamined
	if d.followed++; d.followed > most && !s.op.who.Admin {
		return directory.Entry{}, directory.ErrLimitExceeded.Errorf("the search would follow more than the limit of %d values", most)
	}
	target, err := s.view.get(s.ctx, value, wanted...)
	if errors.Is(err, directory.ErrNoSuchEntry) || errors.Is(err, directory.ErrInvalidDN) {
		err = nil
	}
	return target, cmp.Or(err, s.ctx.Err())
}

// valuesNamed returns the values of exactly this attribute, without its subtypes.
func valuesNamed(e directory.Entry, attribute string) []string {
	if i := slices.IndexFunc(e.Attributes, func(a directory.Attribute) bool { return a.Name == attribute }); i >= 0 {
		return e.Attributes[i].Values
	}
	return nil
}

func appendDereferenced(b *wire.Buffer, link, value string, target directory.Entry, wanted []string) {
	var attributes []directory.Attribute
	for _, attribute := range wanted {
		if values := valuesNamed(target, attribute); len(values) > 0 {
			attributes = append(attributes, directory.Attr(attribute, values...))
		}
	}
	result := b.Open(wire.TagSequence)
	b.Bytes(wire.TagString, link)
	b.Bytes(wire.TagString, value)
	if len(attributes) > 0 {
		b.Attributes(wire.Constructed(0), attributes, false)
	}
	b.Close(result)
}
