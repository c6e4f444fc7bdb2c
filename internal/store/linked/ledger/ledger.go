// Package ledger keeps the positions of a group's links, and derives its contextCSN from them.
//
// Advertising CSN c for SID s promises that every change by s up to c that the group is
// meant to hold has been applied. A Ledger never changes, does no I/O, and follows from
// the log alone. The rules are in rules.go; start at Ledger.Promise.
package ledger

import (
	"bytes"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Link is a link with its state. It must not be changed.
type Link struct {
	*catalog.Link
	State    *pb.LinkState
	Position csn.Vector
}

// MustCompare reports whether the link's next refresh must compare every entry, with
// those that the group wrote itself, because the group may have lost some.
func (l Link) MustCompare(group []byte, sid directory.SID) bool {
	s := l.State
	return !s.Determined || s.Compare || s.Reloads != l.Reloads || s.Sid != uint32(sid) || !bytes.Equal(s.Group, group)
}

// Ledger is the state of all links. A group that has never had one has a nil Ledger, and
// advertises the newest CSN of each SID.
type Ledger struct {
	catalog    *catalog.Catalog
	links      []Link
	advertised csn.Vector
}

// Decode reverses Encode.
func Decode(value string, c *catalog.Catalog) (*Ledger, error) {
	l, stored := &Ledger{catalog: c}, new(pb.StoredLedger)
	err := proto.Unmarshal([]byte(value), stored)
	if err == nil {
		l.advertised, err = csn.ParseVector(stored.Advertised)
	}
	for i := 0; i < len(stored.States) && err == nil; i++ {
		l.links = append(l.links, Link{})
		l.links[i], err = parse(c, stored.States[i])
	}
	if err != nil {
		return nil, fmt.Errorf("%w: links: %s", pebbledb.ErrDamaged, err.Error())
	}
	return l, nil
}

func parse(c *catalog.Catalog, state *pb.LinkState) (l Link, err error) {
	if l.Link, l.State = c.Link(state.GetLink()), state; l.Link == nil {
		return l, fmt.Errorf("there is no link %d", state.GetLink())
	}
	l.Position, err = csn.ParseVector(state.Position)
	return l, err
}

// Encode returns the stored form.
func (l *Ledger) Encode() (string, error) {
	stored := &pb.StoredLedger{Advertised: l.advertised.String()}
	for _, link := range l.links {
		stored.States = append(stored.States, link.State)
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(stored)
	return string(encoded), err
}

// Links lists the links, oldest first.
func (l *Ledger) Links() []Link {
	if l == nil {
		return nil
	}
	return l.links
}

// Configured returns the ledger under new settings.
func (l *Ledger) Configured(c *catalog.Catalog, head layout.Head) *Ledger {
	if l == nil && len(c.Links()) == 0 {
		return nil
	}
	next := &Ledger{catalog: c, advertised: l.Suffix(head.Context)}
	for _, def := range c.Links() {
		link := Link{State: &pb.LinkState{Link: def.Number, Inherited: uint64(head.LastID)}}
		if i := l.find(def.Number); i >= 0 {
			link = l.links[i]
		} else if c.Mirrors(def) && def.Base == c.NormalSuffix() {
			// From here on SID 0 is the provider's, and this group's own writes say nothing about it.
			next.advertised = csn.Without(next.advertised, 0)
		}
		link.Link = def
		next.links = append(next.links, link)
	}
	return next.advanced()
}

func (l *Ledger) find(number uint64) int {
	return slices.IndexFunc(l.Links(), func(link Link) bool { return link.Number == number })
}

// Stamped returns the ledger after a write by the group itself.
func (l *Ledger) Stamped(c directory.CSN) *Ledger {
	if l == nil || c.SID() == 0 && slices.ContainsFunc(l.links, func(link Link) bool { return !link.Position.Get(0).IsZero() }) {
		return l
	}
	return &Ledger{l.catalog, l.links, l.advertised.With(c)}
}

// Moved returns the ledger with a link's new state. newest holds the newest CSN of each SID in the store.
func (l *Ledger) Moved(state *pb.LinkState, newest csn.Vector) (*Ledger, error) {
	i := l.find(state.GetLink())
	if i < 0 {
		return nil, fmt.Errorf("there is no link %d", state.GetLink())
	}
	link, err := parse(l.catalog, state)
	if err != nil {
		return nil, err
	}
	next := &Ledger{l.catalog, slices.Clone(l.links), l.advertised}
	next.links[i] = link
	// Entries that the group has regained count only once it has them all.
	if sid := l.catalog.SID(); sid != 0 && state.Determined && !state.Compare {
		next.advertised = next.advertised.With(csn.Original(newest.Get(sid)))
	}
	return next.advanced(), nil
}

func (l *Ledger) advanced() *Ledger {
	l.advertised = csn.Merge(l.advertised, Foreign(l.contexts(l.catalog.NormalSuffix()), l.catalog.SID()))
	return l
}

// contexts returns those that meet the subtree at top.
func (l *Ledger) contexts(top string) (contexts []Context) {
	for i, link := range l.links {
		first := slices.IndexFunc(l.links, func(other Link) bool { return other.SameScope(link.Link) })
		if first == i && link.Meets(top) {
			contexts = append(contexts, l.context(link))
		}
	}
	return contexts
}

func (l *Ledger) context(of Link) (c Context) {
	for _, link := range l.links {
		if !link.SameScope(of.Link) {
			continue
		}
		c.Determined, c.Position = c.Determined || link.State.Determined, csn.Merge(c.Position, link.Position)
		for _, sid := range link.State.Delivered {
			c.Sources = append(c.Sources, directory.SID(sid))
		}
		if sid := link.State.ProviderSid; sid != nil {
			c.Sources = append(c.Sources, directory.SID(*sid))
		}
	}
	return c
}

// Undetermined returns the bases whose first refresh is not complete.
func (l *Ledger) Undetermined() (bases []string) {
	for _, link := range l.Links() {
		if base := link.Definition.Base; !l.context(link).Determined && !slices.Contains(bases, base) {
			bases = append(bases, base)
		}
	}
	return bases
}

// Suffix returns the contextCSN of the suffix, in a store whose newest CSNs are newest.
func (l *Ledger) Suffix(newest csn.Vector) csn.Vector {
	if l == nil {
		return newest
	}
	return l.advertised
}

// Subordinate returns the contextCSN of an entry below the suffix, which has none unless it is a link's base.
func (l *Ledger) Subordinate(normal string) csn.Vector {
	if !slices.ContainsFunc(l.Links(), func(link Link) bool { return link.Base == normal }) {
		return nil
	}
	sid := l.catalog.SID()
	if sid == 0 {
		return Foreign(l.contexts(normal), sid)
	}
	return Foreign(l.contexts(normal), sid).With(l.advertised.Get(sid))
}

// Promise returns what a cookie for the subtree at top may say to the consumer with a given SID.
func (l *Ledger) Promise(top string, newest csn.Vector, group []byte, consumer directory.SID) Promise {
	if l == nil {
		return Promise{CSNs: newest}
	}
	sid := l.catalog.SID()
	p := Vouch(l.advertised, l.contexts(top), sid)
	for _, link := range l.links {
		// Until a link has met its provider, any writer may be that provider.
		provider := link.State.ProviderSid == nil || *link.State.ProviderSid == uint32(consumer) || !l.context(link).Determined
		if sid != 0 && consumer != 0 && provider && link.Meets(top) && link.MustCompare(group, sid) {
			p = p.HoldBack(sid, link.Position)
		}
		// An entry may be held back below the link's position. A cookie that covered it would have it swept away.
		if link.Meets(top) {
			p.CSNs = Restrain(p.CSNs, nil, link.State.HeldBack)
		}
	}
	return p
}
