package schemamerge

import (
	"testing"

	"github.com/repnode/repnode/directory/schema"
)

func TestAPeerThatHasAVariantDoesNotLackIt(t *testing.T) {
	standard := schema.Standard().Class("posixGroup").Definition()
	variant := standard
	variant.ClassKind, variant.Variant = schema.Auxiliary, true
	ours := []schema.Definition{variant}
	if left := WithoutSharedVariants(ours, ours); len(left) != 0 {
		t.Errorf("a peer with the variant lacks %v", left)
	}
	if left := WithoutSharedVariants(ours, []schema.Definition{standard}); len(left) != 1 {
		t.Errorf("a peer with the standard version lacks %v", left)
	}
}
