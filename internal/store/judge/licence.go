package judge

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/tree"
)

// licence says which of the attributes that the server maintains a request may write. The zero licence allows none.
type licence struct{ imported, relaxed, reverses bool }

func (l licence) allowsInAdd(kind *catalog.Kind) bool {
	return !kind.Type.ReadOnly() || l.imported || l.relaxed && (catalog.Provenance(kind.Name) || kind.Name == catalog.EntryUUID)
}

// allowsInModify lets an import set the state of the password policy, since a change that is made again has that.
// Nothing allows entryUUID: links, consumers and open connections all know an entry by it.
func (l licence) allowsInModify(c *catalog.Catalog, kind *catalog.Kind) bool {
	return !kind.Type.ReadOnly() || l.imported && c.AccountName(kind.Name) != "" || (l.relaxed || l.reverses) && catalog.Provenance(kind.Name) ||
		l.reverses && !catalog.Maintained(kind.Name) && !restamped(kind)
}

// completeSignature reports whether mods set modifiersName or modifyTimestamp, and then adds the stamp's value for the other.
func completeSignature(mods []directory.Mod, stamp tree.Stamp) (_ []directory.Mod, signed bool) {
	if !slices.ContainsFunc(mods, func(m directory.Mod) bool { return catalog.Signs(m.Name) }) {
		return mods, false
	}
	for _, own := range stamp.Signature() {
		if !slices.ContainsFunc(mods, func(m directory.Mod) bool { return m.Name == own.Name }) {
			mods = append(slices.Clip(mods), own)
		}
	}
	return mods, true
}
