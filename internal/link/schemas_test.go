package link_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/service/schemamerge"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

const (
	sizeAsText   = "( 1.3.6.1.4.1.32473.2 NAME 'size' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )"
	sizeAsNumber = "( 1.3.6.1.4.1.32473.2 NAME 'size' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )"
	widgetClass  = "( 1.3.6.1.4.1.32473.3 NAME 'widget' SUP top STRUCTURAL MUST cn MAY size )"
)

func definitions(attribute string, classes ...string) *pb.SchemaDefinitions {
	return &pb.SchemaDefinitions{AttributeTypes: []string{attribute}, ObjectClasses: classes}
}

func widget(name string) directory.Change {
	return directory.Add(dn("cn="+name), directory.Attr("objectClass", "widget"), directory.Attr("cn", name), directory.Attr("size", "large"))
}

// subschema returns a group's schema and stamp, as a client reads them.
func (s *site) subschema() (*schema.Schema, catalog.SchemaStamp) {
	s.t.Helper()
	e := (&slapd{&slapdtest.Server{URL: s.urls()[0]}, s.t}).search("cn=Subschema", 0)[0]
	var defs []schema.Definition
	for kind, name := range map[schema.Kind]string{schema.KindAttribute: "attributeTypes", schema.KindClass: "objectClasses"} {
		for _, text := range e.Values(name) {
			def, err := schema.ParseDefinition(kind, text)
			must(s.t, err)
			defs = append(defs, def)
		}
	}
	whole, err := schema.Standard().Extend(defs...)
	must(s.t, err)
	stamp, err := catalog.ParseSchemaStamp(e.Value("nsSchemaCSN"))
	must(s.t, err)
	return whole, stamp
}

func (s *site) awaitWarning(words string) {
	s.t.Helper()
	s.awaitLink("p", "warning of "+words, func(l env.LinkStatus) bool { return strings.Contains(strings.Join(l.Warnings, "\n"), words) })
}

func TestOldAndNewSchemasConverge(t *testing.T) {
	effort.Long(t)
	for _, ahead := range []string{"old", "new"} {
		for _, provider := range []string{"old", "new"} {
			t.Run(ahead+" is a minute ahead, "+provider+" provides", func(t *testing.T) {
				t.Parallel()
				groups := map[string]*site{"old": newSite(t, 1), "new": newSite(t, 2)}
				// Stamps are all that the schema takes from a clock.
				edit := func(group string, defs *pb.SchemaDefinitions) {
					change := &pb.ConfigChange{AddSchema: defs}
					if group == ahead {
						change.SchemaStamp = uint32(time.Now().Add(time.Minute).Unix())
					}
					groups[group].configure(change)
				}
				const person = "( 2.5.6.6 NAME 'person' SUP top STRUCTURAL MUST %s MAY ( userPassword $ telephoneNumber $ seeAlso $ description $ %s ) )"
				edit("old", definitions(sizeAsText, widgetClass, fmt.Sprintf(person, "( sn $ cn )", "size")))
				edit("new", definitions("( 2.5.4.6 NAME ( 'c' 'countryName' ) SUP name )", fmt.Sprintf(person, "cn", "sn $ c")))
				changes := map[string][]directory.Change{
					"old": {widget("w"), directory.Add(dn("cn=o,ou=old"), directory.Attr("objectClass", "person"), directory.Attr("sn", "o"), directory.Attr("size", "tall"))},
					"new": {directory.Add(dn("cn=n,ou=new"), directory.Attr("objectClass", "person"), directory.Attr("c", "Norway", "Chile"))},
				}
				changes["old"][0].DN = dn("cn=w,ou=old")
				consumer := map[string]string{"old": "new", "new": "old"}[provider]
				p, c := groups[provider], groups[consumer]
				p.write(append(tree("ou="+provider), changes[provider]...)...)
				c.write(append(tree("ou="+consumer), changes[consumer]...)...)
				through := newRecordingProxy(t, p)
				c.follow("p", through, inRounds, based("ou="+provider))
				converged := func() {
					t.Helper()
					grouptest.Eventually(t, "equal schemas", func() bool {
						a, _ := p.subschema()
						b, _ := c.subschema()
						return schemamerge.Superset(a, b.UserDefinitions()) && schemamerge.Superset(b, a.UserDefinitions())
					})
				}
				converged()
				_, pushed := p.subschema()
				if _, sender := c.subschema(); pushed < sender {
					t.Errorf("a push stamped %s has left the stamp %s", sender, pushed)
				}
				for i, group := range []string{"old", "new"} {
					edit(group, definitions(fmt.Sprintf("( 1.1.%d NAME 'later%d' SUP name )", i, i)))
					converged()
				}
				// The provider admits the consumer's entries, and the consumer has the provider's.
				p.write(append(adds("ou="+consumer), changes[consumer]...)...)
				awaitEqual(t, dn("ou="+provider), p, c)

				through.rounds(2)
				_, here := c.subschema()
				_, there := p.subschema()
				said := through.rounds(5)
				_, hereLater := c.subschema()
				_, thereLater := p.subschema()
				if here != hereLater || there != thereLater || strings.Contains(said, "attributeTypes") || len(c.link("p").Warnings) > 0 {
					t.Errorf("not quiet: %s and %s became %s and %s, with %d bytes; %+v", here, there, hereLater, thereLater, len(said), c.link("p"))
				}
			})
		}
	}
}

func TestANewDefinitionArrivesWithItsEntry(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 0)
	p.write(append(tree(), account("cn=reader"))...)
	c.configure(&pb.ConfigChange{AddSchema: definitions("( 1.1.1 NAME 'onlyHere' SUP name )")})
	c.follow("p", p, boundAs("cn=reader"), func(l *env.Link) { l.Interval = time.Hour })
	c.awaitWarning("lacks all or part of onlyHere\nthe bind name may not write")
	p.configure(&pb.ConfigChange{AddSchema: definitions(sizeAsText, widgetClass)})
	p.write(widget("w"))
	grouptest.Eventually(t, "the widget", func() bool { return c.has("cn=w") })
	if s, _ := c.subschema(); !strings.Contains(s.Class("widget").Definition().String(), "X-ORIGIN 'learned from link p'") {
		t.Errorf("the class is %s", s.Class("widget").Definition())
	}
}

func TestEntriesAreHeldBackUntilTheSchemaAdmitsThem(t *testing.T) {
	effort.Long(t)
	for name, test := range map[string]struct {
		slapd bool
		mode  func(*env.Link)
		unfit int
	}{
		"persist": {false, func(*env.Link) {}, 2}, "refresh": {false, inRounds, 2}, "too many to name": {false, func(*env.Link) {}, 110},
		"slapd": {true, func(*env.Link) {}, 2}, "poll": {true, byPolling, 110},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var p interface {
				server
				write(...directory.Change)
			}
			if test.slapd {
				p = newSlapd(t, fmt.Sprintf("%sserverID 1\nattributetype %s\nobjectclass %s", syncprovModule, sizeAsText, widgetClass), syncprov)
			} else {
				group := newSite(t, 1)
				group.configure(&pb.ConfigChange{AddSchema: definitions(sizeAsText, widgetClass)})
				p = group
			}
			c := newSite(t, 0)
			c.configure(&pb.ConfigChange{AddSchema: definitions(sizeAsNumber)})
			p.write(tree()...)
			c.follow("p", p, test.mode)
			c.awaitWarning("attribute size: it conflicts")

			changes := []directory.Change{widget("w0"), add("cn=child,cn=w0")}
			for i := 1; i < test.unfit; i++ {
				changes = append(changes, widget(fmt.Sprint("w", i)))
			}
			p.write(append(changes, add("cn=after", says("flows")))...)
			c.awaitValue("cn=after", "flows")
			c.awaitWarning(`size: "large" is not a valid Integer`)
			c.restart()
			p.write(del("cn=w1"), set("cn=after", "still flows"))
			c.awaitValue("cn=after", "still flows")
			c.awaitLink("p", "done", func(l env.LinkStatus) bool { return l.State == "following" || l.State == "waiting" })
			csnOf := func(rdns string) string {
				lines := p.dump(suffix)[dn(rdns)]
				return strings.Split(lines[slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, "entryCSN") })], `"`)[1]
			}
			if advertised := c.value(1); advertised >= csnOf("cn=w0") {
				t.Errorf("%s is advertised, and %s held back", advertised, csnOf("cn=w0"))
			}

			c.configure(&pb.ConfigChange{
				RemoveSchema: &pb.SchemaDefinitions{AttributeTypes: []string{"size"}, ObjectClasses: []string{"widget"}},
				AddSchema:    definitions(sizeAsText, widgetClass),
			})
			awaitEqual(t, suffix, p, c)
			c.awaitLink("p", "without warnings", func(l env.LinkStatus) bool { return len(l.Warnings) == 0 && c.value(1) >= csnOf("cn=after") })
			c.Verify()
		})
	}
}
