package schemamerge

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/schema"
)

// WithoutSharedVariants drops those variants of ours that a peer has too. Merging its definitions
// into the standard schema leaves them out, so that it would seem to lack them.
func WithoutSharedVariants(ours, theirs []schema.Definition) []schema.Definition {
	return slices.DeleteFunc(slices.Clone(ours), func(def schema.Definition) bool {
		return def.Variant && slices.ContainsFunc(theirs, func(other schema.Definition) bool {
			return other.OID == def.OID && strings.EqualFold(essence(other), essence(def))
		})
	})
}
