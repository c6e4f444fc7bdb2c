package merge

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
)

// incoming is a change with its name parsed.
type incoming struct {
	feed.Change
	name   catalog.Name
	normal string
	// parked is where the local entry was before it had to make way. Read it through home.
	parked *place
	forced bool
	// supersedes is set if it has taken the place of another in the backlog.
	supersedes bool
}

// home returns where the local entry belongs. A parked one may have been given to another parent meanwhile.
func (c *incoming) home(own local) place {
	if c.parked == nil {
		return own.place()
	}
	return place{own.Parent, c.parked.name, c.parked.rdn}
}

// Backlog holds changes that wait for a parent, for a name, or for children to leave.
// What looks like a conflict is usually one half of a swap, whose other half is still
// to come. The zero Backlog is empty.
type Backlog struct {
	order  []*incoming
	byUUID map[layout.UUID]*incoming
	byName map[string]*incoming
	size   int
	// aliases holds the names that entries have at the provider, in versions that have lost here.
	aliases map[string]layout.UUID
}

const maxAliases = 4096

// Len returns the number of changes.
func (b *Backlog) Len() int { return len(b.byUUID) }

// Size returns about how many bytes they take.
func (b *Backlog) Size() int { return b.size }

// Removals lists the changes that wait for an entry's children to leave.
func (b *Backlog) Removals() (removals []feed.Change) {
	for _, c := range b.order {
		if c.Kind != feed.Put && b.byUUID[c.UUID] == c {
			removals = append(removals, c.Change)
		}
	}
	return removals
}

// Moving reports whether a new version of an entry is waiting.
func (b *Backlog) Moving(u layout.UUID) bool {
	return b.byUUID[u] != nil && b.byUUID[u].Kind == feed.Put
}

// Size returns about how many bytes a change takes.
func Size(c feed.Change) int {
	size := 256 + 3*len(c.Entry.DN) + 2*proto.Size(c.Marks)
	for _, a := range c.Entry.Attributes {
		size += 48 + len(a.Name)
		for _, value := range a.Values {
			size += 16 + len(value)
		}
	}
	return size
}

func (b *Backlog) add(c *incoming) {
	if b.byUUID == nil {
		b.byUUID, b.byName = map[layout.UUID]*incoming{}, map[string]*incoming{}
	}
	b.order, b.byUUID[c.UUID], b.size = append(b.order, c), c, b.size+Size(c.Change)
	if c.Kind == feed.Put {
		b.byName[c.normal] = c
	}
}

func (b *Backlog) drop(u layout.UUID) {
	c := b.byUUID[u]
	if c == nil {
		return
	}
	if delete(b.byUUID, u); b.byName[c.normal] == c {
		delete(b.byName, c.normal)
	}
	if len(b.byUUID) == 0 {
		b.order, b.size = nil, 0
	}
}

// above returns the nearest entry that waits for a name above this one.
func (b *Backlog) above(normal string) *incoming {
	for more := len(b.byName) > 0; more; {
		if _, normal, more = strings.Cut(normal, ","); b.byName[normal] != nil {
			return b.byName[normal]
		}
	}
	return nil
}

func (b *Backlog) alias(normal string, u layout.UUID) {
	if b.aliases == nil || len(b.aliases) == maxAliases {
		b.aliases = map[string]layout.UUID{}
	}
	b.aliases[normal] = u
}

// parks reports whether an entry has made way, and still waits for its new name or its delete.
func (b *Backlog) parks() bool {
	return slices.ContainsFunc(b.order, func(c *incoming) bool { return c.parked != nil && b.byUUID[c.UUID] == c })
}

// settle forces the backlog, as far as one record holds it: the entries, and then the removals from the leaves up.
func (m *merger) settle() error {
	order := m.Backlog.order
	var removals []*incoming
	for _, c := range order {
		if c.Kind != feed.Put {
			removals = append(removals, c)
		} else if err := m.settleOne(c); err != nil || m.outcome.Unsettled {
			return err
		}
	}
	depths := map[*incoming]int{}
	for _, c := range removals {
		_, node, err := m.ByUUID(c.UUID)
		if err != nil {
			return err
		}
		for ; node != nil; node = node.Parent {
			depths[c]++
		}
	}
	slices.SortStableFunc(removals, func(a, b *incoming) int { return cmp.Compare(depths[b], depths[a]) })
	for _, c := range removals {
		if err := m.settleOne(c); err != nil || m.outcome.Unsettled {
			return err
		}
	}
	return nil
}

func (m *merger) settleOne(c *incoming) error {
	if m.outcome.Unsettled = m.full() && !m.Backlog.parks(); m.outcome.Unsettled {
		return nil
	}
	if err := m.force(c); err != nil {
		return err
	}
	return m.follow()
}

// force applies a change of the backlog, unless that is done or under way.
func (m *merger) force(c *incoming) error {
	if c == nil || c.forced || m.Backlog.byUUID[c.UUID] != c {
		return nil
	}
	c.forced = true
	_, err := m.apply(c, true)
	m.Backlog.drop(c.UUID)
	// An entry that has made way stays parked: back at its name, it would lose a clash and be deleted.
	if refusal, ok := errors.AsType[*UnfitError](err); ok && refusal.Rivals != nil {
		m.outcome.Dropped, err = append(m.outcome.Dropped, refusal), nil
	}
	return err
}

// forcePut applies the waiting version of an entry, if there is one.
func (m *merger) forcePut(u layout.UUID) error {
	if !m.Backlog.Moving(u) {
		return nil
	}
	return m.force(m.Backlog.byUUID[u])
}
