package ldap

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store"
)

const subschemaDN = "cn=Subschema"

var supportedFeatures = []string{
	"1.3.6.1.1.14",           // increment
	"1.3.6.1.4.1.4203.1.5.1", // "+" for all operational attributes
	"1.3.6.1.4.1.4203.1.5.2", // "@class" for the attributes of a class
	"1.3.6.1.4.1.4203.1.5.3", // the filters (&) and (|)
	"1.3.6.1.4.1.4203.1.5.4", // language tags
	"1.3.6.1.4.1.4203.1.5.5", // language ranges
}

// builtin returns the root DSE or the subschema entry, if dn names one. Everybody may read those.
func (l *clientView) builtin(dn string) (directory.Entry, bool) {
	switch {
	case dn == "":
		return l.rootDSE(), true
	case l.isSubschema(dn):
		return l.conn.server.subschema.of(l.Store), true
	}
	return directory.Entry{}, false
}

func (l *clientView) isSubschema(dn string) bool {
	if strings.Contains(dn, ",") {
		return false
	}
	n, err := l.Parse(dn)
	if err != nil {
		return false
	}
	own, err := l.Parse(subschemaDN)
	return err == nil && n.Normal == own.Normal
}

func (l *clientView) rootDSE() directory.Entry {
	e := directory.Entry{Attributes: []directory.Attribute{
		directory.Attr("objectClass", "top"),
		directory.Attr("namingContexts", l.Suffix),
		directory.Attr("subschemaSubentry", subschemaDN),
		directory.Attr("supportedLDAPVersion", "3"),
		directory.Attr("supportedControl", slices.Sorted(maps.Keys(supportedControls))...),
		directory.Attr("supportedExtension", l.conn.server.extensions...),
		directory.Attr("supportedFeatures", supportedFeatures...),
		directory.Attr("vendorName", "repnode"),
	}}
	if mechanisms := l.conn.mechanisms(); len(mechanisms) > 0 {
		e.Attributes = append(e.Attributes, directory.Attr("supportedSASLMechanisms", mechanisms...))
	}
	return e
}

// subschemaCache keeps the entry of the latest schema, since wording one costs more than a search.
type subschemaCache struct {
	started time.Time

	mu     sync.Mutex
	schema *schema.Schema
	entry  directory.Entry
}

func (c *subschemaCache) of(view *store.View) directory.Entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.schema != view.Schema() {
		c.schema, c.entry = view.Schema(), subschemaEntry(view.Schema(), view.Catalog().SchemaStamp().String(), c.started, time.Now())
	}
	return c.entry
}

// subschemaEntry carries this process's own times. Clients use them only to notice
// that their copy is out of date, and for that too late a time does no harm.
func subschemaEntry(s *schema.Schema, stamp string, started, seen time.Time) directory.Entry {
	return directory.Entry{DN: subschemaDN, Attributes: append([]directory.Attribute{
		directory.Attr("objectClass", "top", "subentry", "subschema", "extensibleObject"),
		directory.Attr("cn", "Subschema"),
		directory.Attr("structuralObjectClass", "subentry"),
		directory.Attr("entryDN", subschemaDN),
		directory.Attr("subschemaSubentry", subschemaDN),
		directory.Attr("createTimestamp", timestamp(started)),
		directory.Attr("modifyTimestamp", timestamp(seen)),
		directory.Attr("nsSchemaCSN", stamp),
	}, s.Subschema()...)}
}

func timestamp(t time.Time) string { return t.UTC().Format("20060102150405Z") }

// findIn is find for an entry that is in memory.
func (l *clientView) findIn(e directory.Entry, f filter.Filter, attributes []string) (directory.Entry, bool, error) {
	matcher, err := match.Compile(f, l.Schema)
	if err != nil || matcher.MatchEntry(e) != match.True {
		return directory.Entry{}, false, err
	}
	return l.project(e, attributes), true, nil
}

// project keeps the attributes of e that a search for names would return.
func (l *clientView) project(e directory.Entry, names []string) directory.Entry {
	user, operational := len(names) == 0 || slices.Contains(names, "*"), slices.Contains(names, "+")
	var named []schema.Description
	for _, name := range names {
		if d, err := l.Schema.Select(name); err == nil {
			named = append(named, d)
		}
	}
	e.Attributes = slices.DeleteFunc(slices.Clone(e.Attributes), func(a directory.Attribute) bool {
		d, err := l.Schema.Describe(a.Name)
		if err != nil {
			return true
		}
		inGroup := d.Type.Operational() && operational || !d.Type.Operational() && user
		return !inGroup && !slices.ContainsFunc(named, func(wanted schema.Description) bool { return wanted.Includes(d) })
	})
	return e
}

// expandClasses adds, for each "@class" among names, the attributes that the class allows (RFC 4529).
func (l *clientView) expandClasses(names []string) []string {
	var classes []*schema.ObjectClass
	add := func(name string) {
		if class := l.Schema.Class(name); class != nil && !slices.Contains(classes, class) {
			classes = append(classes, class)
		}
	}
	for _, name := range names {
		if class, ok := strings.CutPrefix(name, "@"); ok {
			add(class)
		}
	}
	for i := 0; i < len(classes); i++ {
		def := classes[i].Definition()
		if names = slices.Concat(names, def.Must, def.May); def.Name() == "extensibleObject" {
			names = append(names, "*")
		}
		for _, super := range def.Sup {
			add(super)
		}
	}
	return names
}
