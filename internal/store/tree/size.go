package tree

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

// These limits on one entry let it pass every reader whole: as an LDAP message, over a link, and
// from an export back into one transaction. They hold for what is written, never for what is stored.
const (
	// MaxEntryBytes bounds the names and values, with valueFrame more for each value.
	MaxEntryBytes = 60 << 20
	valueFrame    = 4
	// MaxEntryValues bounds the values of all attributes together.
	MaxEntryValues = 2_000_000
	// MaxAttributes counts each set of options by itself.
	MaxAttributes = 1000
	// MaxAttributeName bounds a name with its options, which the key of each value repeats.
	MaxAttributeName = 256
)

// Size is an entry's, as its limits count it. What the store itself adds to an entry is left out.
type Size struct {
	Bytes              int64
	Values, Attributes int
}

// SizeOf returns the size of attributes, without the bytes of spilled values.
func SizeOf(attributes []layout.Attribute) (size Size) {
	for _, a := range attributes {
		bytes := TextBytes(a.Values)
		if bytes <= directory.MaxDNSize && a.Spilled == 0 && catalog.Maintained(a.Name) {
			continue
		}
		size.Bytes += int64(len(a.Name)) + bytes + valueFrame*int64(a.Len())
		size.Values, size.Attributes = size.Values+a.Len(), size.Attributes+1
	}
	return size
}

// TextBytes returns the sum of the lengths of values.
func TextBytes(values []string) (bytes int64) {
	for _, value := range values {
		bytes += int64(len(value))
	}
	return bytes
}

// Check refuses a size that is past a limit, unless the entry was at least as far past it before.
func (s Size) Check(before Size) error {
	switch {
	case s.Bytes > max(MaxEntryBytes, before.Bytes):
		return directory.ErrLimitExceeded.Errorf("the entry would be larger than the limit of %d MiB", MaxEntryBytes>>20)
	case s.Values > max(MaxEntryValues, before.Values):
		return directory.ErrLimitExceeded.Errorf("the entry would have more than the limit of %d values", MaxEntryValues)
	case s.Attributes > max(MaxAttributes, before.Attributes):
		return directory.ErrLimitExceeded.Errorf("the entry would have more than the limit of %d attributes", MaxAttributes)
	}
	return nil
}

// SpilledSizes remembers the bytes of the spilled values of large entries, which the store
// does not keep. Without it, each new member of a group would cost a reading of all.
type SpilledSizes map[layout.ID]int64

const (
	// cheapToRead is the size below which an entry is not worth remembering.
	cheapToRead   = 4 << 10
	maxRemembered = 1 << 16
)

func (s SpilledSizes) remember(id layout.ID, bytes int64) {
	if delete(s, id); bytes < cheapToRead {
		return
	}
	if len(s) >= maxRemembered {
		for other := range s {
			delete(s, other)
			break
		}
	}
	s[id] = bytes
}

// Follow takes in the changes of an editor, which has started from the state that s describes.
func (s SpilledSizes) Follow(ed *Editor) {
	for id, gained := range ed.spilled {
		if bytes, known := s[id]; known || id > ed.LastID {
			s.remember(id, bytes+gained)
		}
	}
}

func (ed *Editor) gainSpilled(id layout.ID, bytes int) {
	if ed.batch != nil {
		return
	}
	if ed.spilled == nil {
		ed.spilled = map[layout.ID]int64{}
	}
	ed.spilled[id] += int64(bytes)
}

// Size returns the size of an entry as the editor has left it. known describes the state that the editor started from.
func (ed *Editor) Size(e Entry, known SpilledSizes) (Size, error) {
	size := SizeOf(e.Attributes)
	if bytes, remembered := known[e.ID]; remembered || e.ID > ed.LastID {
		size.Bytes += bytes + ed.spilled[e.ID]
		return size, nil
	}
	var bytes int64
	for _, a := range e.Attributes {
		if a.Spilled == 0 {
			continue
		}
		for value, err := range ed.Spilled(e.ID, a.Name) {
			if err != nil {
				return size, err
			}
			bytes += int64(len(value.Text))
		}
	}
	known.remember(e.ID, bytes-ed.spilled[e.ID])
	size.Bytes += bytes
	return size, nil
}
