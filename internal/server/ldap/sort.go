package ldap

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store"
)

const (
	maxSortKeys = 8
	// maxSortBytes bounds what one sort holds: a DN and the keys of each result.
	maxSortBytes = 32 << 20
	// sortOverhead is about what a row, and each of its keys, costs besides its bytes.
	sortOverhead = 40
)

// sortKey is one criterion of the server-side sort control (RFC 2891).
type sortKey struct {
	attribute schema.Description
	rule      *schema.Rule
	reverse   bool
}

// sorted is the results of a search that are still to be sent, in order.
type sorted struct {
	keys   []sortKey
	rows   []row
	memory heldBytes
}

type row struct {
	dn string
	// keys holds nil where the entry has no value, or none that the client may see.
	keys [][]byte
}

// sort puts all results in order before the first is sent, if the client has asked for that.
// If they must go unsorted after all, unsorted says why.
func (s *search) sort(p *progress) (unsorted directory.Code, _ error) {
	c := s.op.control(oidSort)
	if c == nil || p.sent > 0 && p.sorted == nil {
		return 0, nil
	}
	keys, err := s.sortKeys(c)
	if err == nil && p.sorted == nil {
		p.sorted = &sorted{keys: keys, memory: heldBytes{budget: &s.op.conn.server.controls}}
		if err = p.sorted.fill(s); err != nil {
			p.release()
		}
	}
	code, _ := errors.AsType[directory.Code](err)
	unsortable := []directory.Code{directory.ErrNoSuchAttribute, directory.ErrInappropriateMatch, directory.ErrLimitExceeded, directory.ErrBusy}
	if err != nil && !slices.Contains(unsortable, code) {
		return 0, err
	}
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	value.Int(wire.TagEnumerated, int32(code))
	value.Close(sequence)
	s.op.respond(oidSortResult, value)
	if err != nil && c.Critical {
		return code, directory.ErrCriticalExtension.Errorf("cannot sort: %s", err.Error())
	}
	return code, nil
}

func (s *search) sortKeys(c *wire.Control) (keys []sortKey, unfit error) {
	malformed := parseValue(c.OID, c.Value, func(p *wire.Parser) {
		for list := p.Enter(wire.TagSequence); unfit == nil && (list.More() || len(keys) == 0); {
			item := list.Enter(wire.TagSequence)
			attribute := item.Bytes(wire.TagString)
			rule, _ := item.Optional(wire.Primitive(0))
			key := sortKey{reverse: item.Has(wire.Primitive(1)) && item.Bool(wire.Primitive(1))}
			if unfit = key.resolve(s.view.Schema, attribute, rule); len(keys) == maxSortKeys {
				unfit = directory.ErrLimitExceeded.Errorf("there are more than %d keys", maxSortKeys)
			}
			keys = append(keys, key)
		}
	})
	return keys, cmp.Or(malformed, unfit)
}

func (k *sortKey) resolve(s *schema.Schema, attribute, rule string) (err error) {
	if k.attribute, err = s.Select(attribute); err != nil {
		return directory.ErrNoSuchAttribute.Errorf("unknown attribute %.80q", attribute)
	}
	// Names have no ordering rule, but are what address books sort by.
	t := k.attribute.Type
	if k.rule = cmp.Or(t.Ordering(), t.Equality()); rule != "" {
		k.rule = s.Rule(rule)
	}
	if k.rule == nil || rule != "" && !k.rule.AppliesTo(t) {
		return directory.ErrInappropriateMatch.Errorf("%s cannot be ordered by that rule", t.Name())
	}
	return nil
}

// of returns the least of e's values, which stands for the entry in a reverse sort too.
func (k sortKey) of(s *schema.Schema, e directory.Entry) (least []byte) {
	for _, a := range e.Attributes {
		if d, err := s.Describe(a.Name); err != nil || !k.attribute.Includes(d) {
			continue
		}
		for _, value := range a.Values {
			if normal, err := k.rule.Normalize([]byte{}, value); err == nil && (least == nil || bytes.Compare(normal, least) < 0) {
				least = normal
			}
		}
	}
	return least
}

// compare takes a missing value for larger than all others.
func (k sortKey) compare(a, b []byte) int {
	if k.reverse {
		a, b = b, a
	}
	switch {
	case a == nil && b != nil:
		return 1
	case a != nil && b == nil:
		return -1
	}
	return bytes.Compare(a, b)
}

func (o *sorted) fill(s *search) error {
	keys := o.keys
	var attributes []string
	for _, key := range keys {
		attributes = append(attributes, key.attribute.String())
	}
	for match, err := range s.matches(store.Selection{Attributes: attributes}) {
		if err != nil {
			return err
		}
		r, size := row{strings.Clone(match.DN), make([][]byte, len(keys))}, len(match.DN)+sortOverhead
		for i, key := range keys {
			r.keys[i] = key.of(s.view.Schema, match.Entry)
			size += cap(r.keys[i]) + sortOverhead
		}
		o.rows = append(o.rows, r)
		if err := o.memory.add(size); err != nil {
			return err
		} else if o.memory.size > maxSortBytes {
			return directory.ErrLimitExceeded.Errorf("the names and keys of the results exceed the limit of %d MiB", maxSortBytes>>20)
		}
	}
	slices.SortFunc(o.rows, func(a, b row) int {
		for i, key := range keys {
			if order := key.compare(a.keys[i], b.keys[i]); order != 0 {
				return order
			}
		}
		return strings.Compare(a.dn, b.dn)
	})
	return nil
}

// peek returns the next result. It passes over entries that have stopped matching since an earlier page.
func (o *sorted) peek(s *search) (_ directory.Entry, found bool, _ error) {
	for ; len(o.rows) > 0; o.pop() {
		e, found, err := s.view.find(s.ctx, o.rows[0].dn, s.Filter, s.Attributes)
		if found || err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
			return e, found, err
		}
	}
	return directory.Entry{}, false, nil
}

func (o *sorted) pop() { o.rows = o.rows[1:] }

// release gives back the memory of a search that has ended.
func (p *progress) release() {
	if p.sorted != nil {
		p.sorted.memory.release()
		p.sorted = nil
	}
}
