package history

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/search"
)

// Holder is an entry that has a name, or has had it.
type Holder struct {
	UUID layout.UUID
	// DN is its present or last name, and ID is Root unless it exists.
	DN string
	ID layout.ID
	// Deleted is its last step, if it does not exist.
	Deleted *layout.Step
	// Present is set if it has the name now.
	Present bool
}

// Holders returns the entries that have or have had a DN, or the one that a uid or a cn stands for.
// Of those it prefers one that exists. It fails with ErrNoSuchEntry if there are none.
func (r Reader) Holders(ctx context.Context, name string) ([]Holder, error) {
	dn, err := r.DNOf(ctx, name)
	if err != nil {
		return nil, err
	}
	return r.holders(ctx, dn)
}

// LastDeleted returns the entry with a DN, a uid or a cn that was deleted last.
func (r Reader) LastDeleted(ctx context.Context, name string) (last Holder, _ error) {
	var holders []Holder
	var err error
	if !isDN(name) {
		holders, err = r.formerlyCalled(ctx, name)
	}
	if holders = slices.DeleteFunc(holders, func(h Holder) bool { return h.Deleted == nil }); err == nil && len(holders) > 0 {
		_, err = sole(name, dnsOf(holders))
	} else if err == nil {
		holders, err = r.Holders(ctx, name)
	}
	if err != nil {
		return last, err
	}
	for _, h := range holders {
		if h.Deleted != nil && (last.Deleted == nil || h.Deleted.At.Compare(last.Deleted.At) > 0) {
			last = h
		}
	}
	if last.Deleted == nil {
		return last, directory.ErrEntryExists.Errorf("%s has not been deleted: it exists as %s", name, holders[0].DN)
	}
	return last, nil
}

func isDN(name string) bool { return strings.Contains(name, "=") }

// DNOf returns a DN as it is, and for a uid or a cn the DN of the entry that has it, or else has had it.
func (r Reader) DNOf(ctx context.Context, name string) (string, error) {
	if isDN(name) {
		return name, nil
	}
	value := filter.Escape(name)
	either, err := filter.Parse("(|(uid=" + value + ")(cn=" + value + "))")
	if err != nil {
		return "", err
	}
	var dns []string
	for match, err := range r.Select(ctx, search.Selection{Filter: either, Attributes: []string{"1.1"}}) {
		if dns = append(dns, match.DN); err != nil {
			return "", err
		} else if len(dns) > maxCandidates {
			break
		}
	}
	if len(dns) == 0 {
		holders, err := r.formerlyCalled(ctx, name)
		if dns = dnsOf(holders); err != nil {
			return "", err
		}
	}
	return sole(name, dns)
}

// maxCandidates bounds the list in the error for an ambiguous name.
const maxCandidates = 10

func sole(name string, dns []string) (string, error) {
	switch {
	case len(dns) == 0:
		return "", directory.ErrNoSuchEntry.Errorf("%q is no DN, and no entry has it as its uid or cn, now or in the history", name)
	case len(dns) == 1:
		return dns[0], nil
	case len(dns) > maxCandidates:
		dns = append(dns[:maxCandidates], "…")
	}
	return "", directory.ErrUnwilling.Errorf("%q is ambiguous; give one of these DNs: %s", name, strings.Join(dns, "; "))
}

func dnsOf(holders []Holder) []string {
	dns := map[string]bool{}
	for _, h := range holders {
		dns[h.DN] = true
	}
	return slices.Sorted(maps.Keys(dns))
}

func (r Reader) formerlyCalled(ctx context.Context, name string) ([]Holder, error) {
	uuids := map[layout.UUID]bool{}
	for _, attribute := range catalog.ShortNames {
		kind, err := r.Catalog.Kind(attribute)
		if err != nil {
			return nil, err
		}
		if normal, unfit := kind.Normal(name); unfit == nil {
			if err := r.gather(layout.ShortName(attribute, normal).From(layout.StepID{}), uuids); err != nil {
				return nil, err
			}
		}
	}
	return r.describe(ctx, uuids, "")
}

func (r Reader) holders(ctx context.Context, dn string) ([]Holder, error) {
	name, err := r.Catalog.ParseName(dn)
	if err != nil {
		return nil, err
	}
	var level map[layout.UUID]bool
	for i, rdn := range name.Path {
		parents := level
		if level = map[layout.UUID]bool{}; i == 0 {
			parents = map[layout.UUID]bool{{}: true}
		}
		for parent := range parents {
			child, exists, err := r.ChildOf(parent, rdn)
			if exists {
				level[child] = true
			}
			if err == nil {
				err = r.gather(layout.NameBelow(parent, rdn).From(layout.StepID{}), level)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	if len(level) == 0 {
		return nil, &directory.Error{Code: directory.ErrNoSuchEntry, DN: dn,
			Message: "no such entry, now or in the history, which begins at " + Timestamp(r.Head.History.Time.Time())}
	}
	return r.describe(ctx, level, name.Normal)
}

// ChildOf returns the entry that now has a normalised RDN below a parent, which for the suffix is the zero UUID.
func (r Reader) ChildOf(parent layout.UUID, name string) (_ layout.UUID, exists bool, err error) {
	above := layout.Root
	if parent != (layout.UUID{}) {
		if above, err = r.WithUUID(parent); above == layout.Root {
			return layout.UUID{}, false, err
		}
	}
	id, err := r.Child(above, name)
	if id == layout.Root || err != nil {
		return layout.UUID{}, false, err
	}
	e, err := r.Load(id)
	if err != nil {
		return layout.UUID{}, false, err
	}
	return e.UUID, true, nil
}

// NextToGiveUp returns the first step from a place on by which an entry has given up a name, and whether there is one.
func (r Reader) NextToGiveUp(name layout.FormerName, from layout.StepID) (u layout.UUID, at layout.StepID, found bool, err error) {
	pair, found, err := kv.First(r.KV, name.From(from))
	if found {
		u, err = layout.DecodeUUID(pair.Value)
	}
	if found && err == nil {
		at, err = layout.KeyStep(pair.Key)
	}
	return u, at, found, err
}

// gather adds the entries that a span of former names lists.
func (r Reader) gather(span kv.Span, uuids map[layout.UUID]bool) error {
	for pair, err := range kv.Walk(r.KV, span) {
		var u layout.UUID
		if err == nil {
			u, err = layout.DecodeUUID(pair.Value)
		}
		if uuids[u] = true; err != nil {
			return err
		}
	}
	return nil
}

// DeletedBelow returns the entries that were children of one, and exist no more.
func (r Reader) DeletedBelow(ctx context.Context, parent layout.UUID) ([]Holder, error) {
	uuids := map[layout.UUID]bool{}
	if err := r.gather(layout.NamesBelow(parent), uuids); err != nil {
		return nil, err
	}
	holders, err := r.describe(ctx, uuids, "")
	return slices.DeleteFunc(holders, func(h Holder) bool { return h.Deleted == nil || h.Deleted.Was.ParentUUID != parent }), err
}

// describe says what has become of some entries, which were asked for by a normalised DN.
func (r Reader) describe(ctx context.Context, uuids map[layout.UUID]bool, normal string) (holders []Holder, _ error) {
	for _, u := range slices.SortedFunc(maps.Keys(uuids), func(a, b layout.UUID) int { return slices.Compare(a[:], b[:]) }) {
		e, node, err := r.ByUUID(u)
		if err != nil {
			return nil, err
		}
		if node != nil {
			holders = append(holders, Holder{UUID: u, DN: node.DN, ID: e.ID, Present: node.Normal() == normal})
			continue
		}
		for last, err := range fetch(ctx, r.KV, listed(kv.WalkBack(r.Back, layout.StepsOf(u, layout.StepID{})))) {
			if err != nil {
				return nil, err
			}
			h := Holder{UUID: u, DN: last.DN}
			if last.Op == layout.StepDelete {
				h.Deleted = last
			}
			holders = append(holders, h)
			break
		}
	}
	return holders, nil
}
