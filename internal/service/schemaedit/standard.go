package schemaedit

import (
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
)

// offer is a definition to add.
type offer struct {
	schema.Definition
	// contradiction says why it cannot stand beside the present version of a standard definition, or is nil.
	contradiction error
}

// weigh finds the definitions that contradict standard ones. Attributes come first in
// the result, since a class can be judged only once its attributes exist.
func weigh(current *schema.Schema, defs []schema.Definition) (offers []offer) {
	var agreeing []schema.Definition
	for _, kind := range []schema.Kind{schema.KindAttribute, schema.KindClass} {
		current = extendedBy(current, agreeing)
		for _, def := range defs {
			if def.Kind != kind {
				continue
			}
			o := offer{Definition: catalog.WithoutTakenAliases(current, def)}
			if find(schema.Standard(), o.Definition).OID != "" && !def.Variant {
				if _, err := current.Extend(o.Definition); errors.Is(err, directory.ErrConstraint) {
					o.contradiction = err
				}
			}
			if offers = append(offers, o); o.contradiction == nil {
				agreeing = append(agreeing, o.Definition)
			}
		}
	}
	return offers
}

// extendedBy returns s with the definitions, or failing that with those that it has no version of, or else s.
func extendedBy(s *schema.Schema, defs []schema.Definition) *schema.Schema {
	unknown := slices.DeleteFunc(slices.Clone(defs), func(def schema.Definition) bool { return find(s, def).OID != "" })
	for _, some := range [][]schema.Definition{defs, unknown} {
		if extended, err := s.Extend(some...); err == nil {
			return extended
		}
	}
	return s
}

// overrule drops the published versions of standard definitions that contradict them.
// The files of 389-ds have a handful, among hundreds of definitions that are needed.
func overrule(current *schema.Schema, defs []schema.Definition) (kept []schema.Definition, overruled []error) {
	for _, o := range weigh(current, defs) {
		if o.contradiction != nil && Published(o.Definition) {
			overruled = append(overruled, o.contradiction)
		} else {
			kept = append(kept, o.Definition)
		}
	}
	return kept, overruled
}

// withVariants flags the definitions that are to take the place of standard ones. Beside a variant, loaded now or earlier,
// it drops a copy of the standard version: a folder of schema files may well hold both nis and rfc2307bis.
func withVariants(current *schema.Schema, defs, of389 []schema.Definition) (kept []schema.Definition) {
	if _, err := current.Extend(defs...); err == nil {
		return defs
	}
	var variants []schema.Definition
	for _, o := range weigh(current, defs) {
		// 389-ds calls posixGroup auxiliary, and yet takes entries that have no other class.
		if o.contradiction == nil || !o.MayVary() || fromVendor(o.Definition) && !fromRFC2307(o.Definition) || among(of389, o.Definition) {
			kept = append(kept, o.Definition)
		} else if !coveredByStandard(o.Definition) {
			o.Variant = true
			variants = append(slices.DeleteFunc(variants, sameAs(o.Definition)), o.Definition)
		}
	}
	kept = slices.DeleteFunc(kept, func(def schema.Definition) bool { return slices.ContainsFunc(variants, sameAs(def)) })
	return append(variants, kept...)
}

func among(defs []schema.Definition, def schema.Definition) bool {
	return slices.ContainsFunc(defs, func(other schema.Definition) bool { return other.Source == def.Source })
}

// standardOID returns the OID of def, or that of its namesake in RFC 2307. Sites load
// files of their own in place of nis.schema, and some number its definitions anew.
func standardOID(def schema.Definition) string {
	if builtIn, known := catalog.Lookup(schema.Standard(), def.Kind, []string{def.Name()}); known && fromRFC2307(builtIn) && builtIn.MayVary() {
		return builtIn.OID
	}
	return def.OID
}

func coveredByStandard(def schema.Definition) bool {
	next, err := schema.Standard().Extend(def)
	return err == nil && next == schema.Standard()
}

// Published reports whether a version of a standard definition is one that many sites load unread, so that
// the rest of its file is of use without it: it comes from an RFC or a vendor.
func Published(def schema.Definition) bool { return fromRFC2307(def) || fromVendor(def) }

// fromRFC2307 reports whether def is from that RFC or from one of its successor's drafts, which disagree with each other.
func fromRFC2307(def schema.Definition) bool { return strings.HasPrefix(def.OID, "1.3.6.1.1.1.") }

func fromVendor(def schema.Definition) bool {
	return slices.ContainsFunc(def.Extensions, func(x schema.Extension) bool {
		return strings.EqualFold(x.Name, "X-ORIGIN") && !slices.Contains(x.Values, "user defined")
	})
}
