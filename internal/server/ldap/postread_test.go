package ldap

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

func TestReplayGivesTheEntryThatAChangeLeft(t *testing.T) {
	c, err := catalog.Empty().With("dc=x", nil)
	if err != nil {
		t.Fatal(err)
	}
	p, attr := new(clientView), directory.Attr
	if p.Settings, err = guard.Compile(c, hclog.NewNullLogger()); err != nil {
		t.Fatal(err)
	}
	var e directory.Entry
	for _, step := range []struct {
		change directory.Change
		want   []directory.Attribute
	}{
		{
			directory.Add("cn=Ada,dc=x", attr("cn", "Ada"), attr("sn", "Byron", "King"), attr("uidNumber", "9"), attr("mail", "a@x")),
			[]directory.Attribute{attr("cn", "Ada"), attr("sn", "Byron", "King"), attr("uidNumber", "9"), attr("mail", "a@x"), attr("entryDN", "cn=Ada,dc=x")},
		},
		{
			directory.Modify("cn=Ada,dc=x", directory.DeleteValues("sn", "BYRON"), directory.AddValues("sn", "king", "Lovelace"),
				directory.Increment("uidNumber", -10), directory.DeleteValues("mail")),
			[]directory.Attribute{attr("cn", "Ada"), attr("sn", "King", "Lovelace"), attr("uidNumber", "-1"), attr("entryDN", "cn=Ada,dc=x")},
		},
		{
			directory.Rename("cn=Ada,dc=x", "sn=king"),
			[]directory.Attribute{attr("sn", "King", "Lovelace"), attr("uidNumber", "-1"), attr("entryDN", "sn=king,dc=x")},
		},
	} {
		from, err := p.Parse(step.change.DN)
		if err != nil {
			t.Fatal(err)
		}
		to, err := p.Destination(from, step.change)
		if err != nil {
			t.Fatal(err)
		}
		for _, mod := range effects(store.Committed{Change: step.change}, "cn=admin,dc=x", from, to) {
			e.Attributes = replay(e.Attributes, schema.Description{Type: p.Schema.Attribute(mod.Name)}, mod)
		}
		if diff := cmp.Diff(step.want, p.project(e, []string{"*", "entryDN"}).Attributes); diff != "" {
			t.Errorf("after the %s:\n%s", step.change.Op, diff)
		}
	}
}
