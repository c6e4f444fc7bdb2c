package schemaedit

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
)

//go:embed slapd.schema
var slapdFile string

var slapdDefinitions = sync.OnceValue(func() []schema.Definition {
	defs, err := new(schema.FileReader).Read(strings.NewReader(slapdFile), "")
	if err != nil {
		panic(fmt.Sprintf("schemaedit: slapd's definitions are broken: %v", err))
	}
	return defs
})

// FromSlapd returns what s needs in order to know a name that is built into slapd or one of its
// modules, such as authTimestamp. It returns nothing for any other name, or one that s knows.
func FromSlapd(s *schema.Schema, kind schema.Kind, name string) []schema.Definition {
	supply := supplier{s: s, stock: slapdDefinitions()}
	supply.need(kind, name)
	return supply.defs
}

// supplier completes a list of definitions from a stock of slapd's own.
type supplier struct {
	s     *schema.Schema
	stock []schema.Definition
	defs  []schema.Definition
}

func (p *supplier) need(kind schema.Kind, name string) {
	named := func(def schema.Definition) bool {
		return def.Kind == kind && (def.OID == name || slices.ContainsFunc(def.Names, func(other string) bool { return strings.EqualFold(other, name) }))
	}
	if _, known := catalog.Lookup(p.s, kind, []string{name}); known {
		return
	}
	if i := slices.IndexFunc(p.stock, named); i >= 0 && !slices.ContainsFunc(p.defs, named) {
		p.defs = append(p.defs, p.stock[i])
		p.complete(p.stock[i])
	}
}

func (p *supplier) complete(def schema.Definition) {
	for _, name := range def.Sup {
		p.need(def.Kind, name)
	}
	for _, name := range slices.Concat(def.Must, def.May) {
		p.need(schema.KindAttribute, name)
	}
}

// standIns are the equality rules of slapd that we lack, each with the nearest that we have.
var standIns = []struct{ name, oid, nearest string }{
	{"rdnMatch", "1.2.36.79672281.1.13.3", "distinguishedNameMatch"},
	{"certificateMatch", "2.5.13.35", "certificateExactMatch"},
	{"certificateListMatch", "2.5.13.39", "certificateListExactMatch"},
	{"attributeCertificateMatch", "2.5.13.46", "attributeCertificateExactMatch"},
	{"OpenLDAPaciMatch", "1.3.6.1.4.1.4203.666.4.2", "octetStringMatch"},
	{"directoryStringApproxMatch", "1.3.6.1.4.1.4203.666.4.4", "caseIgnoreMatch"},
	{"IA5StringApproxMatch", "1.3.6.1.4.1.4203.666.4.5", "caseIgnoreIA5Match"},
	{"privateKeyMatch", "1.3.6.1.4.1.4203.666.4.13", "octetStringMatch"},
	{"CSNSIDMatch", "1.3.6.1.4.1.4203.666.11.2.5", "octetStringMatch"},
}

// Load returns the definitions that Plan must add for a set of files to mean what it means to
// slapd. They include those of slapd's own that the files refer to. A Variant among them needs level 2.
func Load(current *schema.Schema, files schema.Contents) (defs []schema.Definition, warnings []string) {
	supply := supplier{s: current, stock: slices.Concat(slapdDefinitions(), files.BuiltIn), defs: slices.Clone(files.Definitions)}
	for _, def := range files.Definitions {
		supply.complete(def)
	}
	for i, def := range supply.defs {
		if oid := standardOID(def); oid != def.OID && !among(files.Of389, def) {
			supply.defs[i].OID = oid
			warnings = append(warnings, fmt.Sprintf("%s: %s %s: it keeps its standard OID %s, in place of %s", def.Source, def.Kind, def.Name(), oid, def.OID))
		}
		for _, rule := range standIns {
			if strings.EqualFold(def.Equality, rule.name) || def.Equality == rule.oid {
				supply.defs[i].Equality = rule.nearest
				warnings = append(warnings, fmt.Sprintf("%s: attribute %s: its values are compared by %s, in place of %s", def.Source, def.Name(), rule.nearest, rule.name))
			}
		}
	}
	return withVariants(current, supply.defs, files.Of389), warnings
}
