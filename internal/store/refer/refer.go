// Package refer finds what must change when an entry loses its name or its uid: the values that
// name it, and the settings that do.
//
// It reads one span of an index, so its cost follows the number of references alone. It changes
// nothing: the judge and the links each make the changes in their own way. Start at Rewrites.
package refer

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Event is what has happened to an entry.
type Event struct {
	// Move has no From if the entry has kept its name.
	names.Move
	// Lost holds the uids that have been given up, and Successor the one that takes their place, if any.
	Lost      []string
	Successor string
	// Heir, unless it is Root, has taken the place of the entry and must not pass for a holder of its uids.
	Heir layout.ID
}

// UIDs returns the uids of e, if anything follows them.
func UIDs(t tree.Tree, e tree.Entry) (uids []string, err error) {
	if slices.ContainsFunc(t.Catalog.References(), isMemberUID) {
		err = t.EachValueOfType(e, catalog.UID, func(uid string) error {
			uids = append(uids, uid)
			return nil
		})
	}
	return uids, err
}

func isMemberUID(kind catalog.Kind) bool { return kind.Name == catalog.MemberUID }

// Renumbered returns ev with the difference between the uids that an entry had and has.
// A uid that it has gained succeeds those lost, or else one that it has kept.
func (ev Event) Renumbered(had, has []string) Event {
	missing := func(values, from []string) []string {
		present := make(map[string]bool, len(from))
		for _, value := range from {
			present[value] = true
		}
		return slices.DeleteFunc(slices.Clone(values), func(value string) bool { return present[value] })
	}
	if ev.Lost = missing(had, has); len(has) > 0 {
		ev.Successor = slices.Concat(missing(has, had), has)[0]
	}
	return ev
}

// Rewrite is the change of one entry that refers to another. Its mods are permissive, and in stored form.
type Rewrite struct {
	ID   layout.ID
	Mods []directory.Mod
}

// ErrTooMany refuses an event whose rewrites would not fit into a transaction.
var ErrTooMany = directory.ErrLimitExceeded.Errorf("updating the references takes more than the limit of %d MiB for a transaction; move or delete the entries in parts",
	directory.MaxTransactionSize>>20)

// Rewrites returns the changes that an event calls for, in order of ID. t shows the directory after the event.
func Rewrites(t tree.Tree, ev Event) ([]Rewrite, error) {
	f := finder{Tree: t, edits: map[layout.ID][]edit{}}
	for _, kind := range t.Catalog.References() {
		var err error
		if isMemberUID(kind) {
			err = f.findUIDs(kind, ev)
		} else if ev.From != "" {
			err = f.findNames(kind, ev)
		}
		if err != nil {
			return nil, err
		}
	}
	var rewrites []Rewrite
	for _, id := range slices.Sorted(maps.Keys(f.edits)) {
		rewrite := Rewrite{ID: id}
		for _, e := range f.edits[id] {
			if rewrite.Mods = append(rewrite.Mods, directory.DeleteValues(e.name, e.old...)); len(e.fresh) > 0 {
				rewrite.Mods = append(rewrite.Mods, directory.AddValues(e.name, e.fresh...))
			}
		}
		rewrites = append(rewrites, rewrite)
	}
	return rewrites, nil
}

// edit replaces values of one attribute.
type edit struct {
	name       string
	old, fresh []string
}

type finder struct {
	tree.Tree
	edits map[layout.ID][]edit
	size  int
}

func (f *finder) findNames(kind catalog.Kind, ev Event) error {
	prefix := catalog.SubtreePrefix(ev.From)
	wanted := func(term string) bool { return ev.Subtree || !strings.Contains(term[len(prefix):], ",") }
	return f.find(kind, prefix, wanted, func(old string) string {
		if ev.To == nil {
			return ""
		}
		dn, uid := kind.CutUID(old)
		dn, _ = ev.Follow(f.Catalog.Schema, dn)
		return dn + uid
	})
}

func (f *finder) findUIDs(kind catalog.Kind, ev Event) error {
	successor, unfit := kind.Type.Canonical(ev.Successor)
	if unfit != nil {
		successor = ""
	}
	done := map[string]bool{}
	for _, uid := range ev.Lost {
		normal, unfit := kind.Normal(uid)
		if unfit != nil || done[catalog.UIDPrefix(normal)] {
			continue
		}
		done[catalog.UIDPrefix(normal)] = true
		held, err := f.heldByOther(uid, ev)
		if err == nil && !held {
			err = f.find(kind, catalog.UIDPrefix(normal), func(string) bool { return true }, func(string) string { return successor })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// heldByOther reports whether an entry has a uid, unless that is the same uid in a new spelling.
func (f *finder) heldByOther(uid string, ev Event) (bool, error) {
	kind, err := f.Catalog.Kind(catalog.UID)
	if err != nil {
		return false, err
	}
	normal, err := kind.Normal(uid)
	if err != nil {
		return false, err
	}
	ids, err := f.Holders(kind, normal)
	if err != nil {
		return false, err
	}
	holders := len(slices.DeleteFunc(ids, func(id layout.ID) bool { return id == ev.Heir }))
	if successor, _ := kind.Normal(ev.Successor); successor == normal {
		holders--
	}
	return holders > 0, nil
}

// find notes each value whose term has a prefix and is wanted, with its replacement, which is "" for none.
func (f *finder) find(kind catalog.Kind, prefix string, wanted func(term string) bool, replace func(old string) string) error {
	var referrer tree.Entry
	for pair, err := range kv.Walk(f.KV, kind.Referrers.WholeStartingWith(prefix)) {
		if err != nil {
			return err
		}
		term, id, options, err := layout.SplitWholeKey(pair.Key)
		if err == nil && !wanted(term) {
			continue
		}
		if err == nil && referrer.ID != id {
			referrer, err = f.Load(id)
		}
		if err != nil {
			return err
		}
		name, old, found := kind.Name+options, "", false
		if i := referrer.Find(name); i >= 0 {
			old, found, err = f.Lookup(id, referrer.Attributes[i], kind.Referred(term))
		}
		if err != nil {
			return err
		} else if !found {
			return fmt.Errorf("%w: entry %d lacks a value of %s that an index lists", pebbledb.ErrDamaged, id, name)
		}
		if err := f.note(id, name, old, replace(old)); err != nil {
			return err
		}
	}
	return nil
}

func (f *finder) note(id layout.ID, name, old, fresh string) error {
	if fresh == old {
		return nil
	}
	edits := f.edits[id]
	i := slices.IndexFunc(edits, func(e edit) bool { return e.name == name })
	if i < 0 {
		// What a change takes in the log besides its values: its DN, its UUID and its CSN.
		const changeSize = 160
		i, edits, f.size = len(edits), append(edits, edit{name: name}), f.size+changeSize
	}
	if edits[i].old = append(edits[i].old, old); fresh != "" {
		edits[i].fresh = append(edits[i].fresh, fresh)
	}
	if f.edits[id], f.size = edits, f.size+len(old)+len(fresh); f.size > directory.MaxTransactionSize {
		return ErrTooMany
	}
	return nil
}
