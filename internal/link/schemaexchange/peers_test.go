package schemaexchange

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/ds389test"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service/schemamerge"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// memory is a Local that reads its definitions back after each change, as a store that restarts would.
type memory struct {
	schema *schema.Schema
	writes int
}

func (m *memory) Schema() (*schema.Schema, string, error) { return m.schema, fmt.Sprint(m.writes), nil }

func (m *memory) Extend(defs []schema.Definition) error {
	next, err := m.schema.Extend(defs...)
	if err != nil {
		return err
	}
	m.writes++
	m.schema, err = schema.Standard().Extend(next.UserDefinitions()...)
	return err
}

// learnWhole learns a real server's schema, and checks what must hold for any.
func learnWhole(t *testing.T, url, name, password string) (*schema.Schema, Report) {
	t.Helper()
	conn, err := client.Dial(t.Context(), &pb.LinkDefinition{BindDn: name, Password: []byte(password)}, url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	own, err := schema.ParseDefinition(schema.KindAttribute, "( 1.1.1 NAME 'onlyOurs' SUP name )")
	if err != nil {
		t.Fatal(err)
	}
	local := &memory{}
	if local.schema, err = schema.Standard().Extend(own); err != nil {
		t.Fatal(err)
	}
	var standard []schema.Definition
	for _, a := range schema.Standard().Attributes() {
		standard = append(standard, a.Definition())
	}
	for _, c := range schema.Standard().Classes() {
		standard = append(standard, c.Definition())
	}
	x := Exchange{Origin: "the peer"}
	report, err := x.Reconcile(conn, local, false)
	if err != nil || report.Trouble != "" {
		t.Fatal(err, report.Trouble)
	}
	t.Logf("%d attribute types, %d classes; conflicts:\n%s", len(local.schema.Attributes()), len(local.schema.Classes()), strings.Join(report.Conflicts, "\n"))
	if !slices.Equal(report.PeerLacks, []string{"onlyOurs"}) {
		t.Errorf("the peer is said to lack %q", report.PeerLacks)
	}
	yields := func(def schema.Definition) bool { return catalog.Provisional(schema.Standard(), def) }
	if lost := slices.DeleteFunc(schemamerge.Lacks(local.schema, standard), yields); len(lost) > 0 {
		t.Errorf("narrowed: %v", lost)
	}
	for _, def := range local.schema.UserDefinitions() {
		if def.Name() != "onlyOurs" && !strings.Contains(def.String(), "'learned from the peer'") {
			t.Errorf("no origin: %s", def)
		}
	}
	if again, err := new(Exchange).Reconcile(conn, local, false); err != nil || local.writes != 1 || !slices.Equal(again.Conflicts, report.Conflicts) {
		t.Errorf("a second exchange made write %d, and reported %q, %v", local.writes, again.Conflicts, err)
	}
	return local.schema, report
}

func TestLearnFromSlapd(t *testing.T) {
	server := slapdtest.Start(t, slapdtest.Config{Global: "include " + slapdtest.SchemaDir + "/openldap.schema"})
	s, report := learnWhole(t, server.URL, "", "")
	if s.Class("OpenLDAPperson") == nil || len(report.Conflicts) > 0 {
		t.Errorf("OpenLDAPperson is %v, with conflicts %q", s.Class("OpenLDAPperson"), report.Conflicts)
	}
}

func TestLearnFrom389(t *testing.T) {
	if effort.Reduced() {
		t.Skip("389-ds takes seconds to start")
	}
	s, report := learnWhole(t, ds389test.Start(t).URL, ds389test.AdminDN, ds389test.AdminPassword)
	if len(s.Attributes()) < 1000 || len(report.Conflicts) > 20 {
		t.Errorf("%d attribute types, %d conflicts", len(s.Attributes()), len(report.Conflicts))
	}
	if !slices.ContainsFunc(s.Attributes(), func(a *schema.AttributeType) bool { return strings.HasSuffix(a.OID(), "-oid") }) {
		t.Error("no attribute with a made-up OID was learned")
	}
	if s.Attribute("nsUniqueId").Equality() == nil {
		t.Error("nsUniqueId lacks the rule that 389-ds implies")
	}
}
