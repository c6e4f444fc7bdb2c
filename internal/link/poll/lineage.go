package poll

import "github.com/repnode/repnode/directory"

// The numbers by which 389-ds ties an entry to its parent.
const entryID, parentID = "entryid", "parentid"

// lineage holds the entries of a 389-ds listing by their number.
//
// When a subtree is renamed during a search, that server may go on showing the old DNs of
// the entries below it until it restarts. Their numbers stay right, so names follow those.
type lineage map[string]directory.Entry

// lineageOf returns nil if the numbers cannot be trusted: each database counts for itself.
func lineageOf(entries []directory.Entry, keys Keys) lineage {
	l := lineage{}
	for _, e := range entries {
		number := e.Value(entryID)
		if other, taken := l[number]; number == "" || taken && other.Value(keys.ID) != e.Value(keys.ID) {
			return nil
		}
		l[number] = e
	}
	return l
}

// name returns an entry's DN, as its listed ancestors make it.
func (l lineage) name(e directory.Entry) string {
	var below directory.DN
	// A listing is no snapshot, and may hold a cycle.
	for at := e; len(below) <= len(l); {
		dn, err := directory.ParseDN(at.DN)
		if err != nil || len(dn) == 0 {
			break
		}
		parent, listed := l[at.Value(parentID)]
		if !listed {
			return append(below, dn...).String()
		}
		below, at = append(below, dn.RDN()), parent
	}
	return e.DN
}
