package migration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
)

func planOf(t *testing.T, lines string) *Plan {
	t.Helper()
	path := filepath.Join(t.TempDir(), "slapd.conf")
	if err := os.WriteFile(path, []byte("database mdb\nsuffix dc=x\n"+lines), 0o600); err != nil {
		t.Fatal(err)
	}
	config, err := slapdconfig.Read(path)
	if err != nil {
		t.Fatal(err)
	}
	plan, err := Make(config, Cluster{Suffix: "DC=X", Schema: schema.Standard()})
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func (p *Plan) has(verdict Verdict, words string) bool {
	return slices.ContainsFunc(p.Items, func(item Item) bool { return item.Verdict == verdict && strings.Contains(fmt.Sprint(item), words) })
}

func TestVerdicts(t *testing.T) {
	const nested = "dynlist-attrset groupOfURLs memberURL member+memberOf@groupOfNames*\n"
	for _, c := range []struct {
		lines   string
		verdict Verdict
		words   string
	}{
		{"syncrepl rid=1 credentials=swordfish", NotNeeded, "syncrepl"},
		{"idassert-bind credentials=swordfish", NoEqual, "idassert-bind"},
		{"rootpw {SASL}swordfish", NoEqual, "scheme"},
		{"rootdn gidNumber=0+uidNumber=0,cn=peercred,cn=external,cn=auth", Carried, "manage dn="},
		{"index default eq,sub\nindex sn,uidNumber", Carried, "an index on sn with substrings "},
		{"index sn subinitial", Carried, "an index on sn "},
		{"index unknown eq", NoEqual, "the schema has no unknown"},
		{"restrict search", Stops, "restrict"},
		{"disallow bind_simple", Stops, "bind_simple"},
		{"security tls=1", Carried, "anonymous clients can only log in"},
		{"database mdb\nsuffix ou=a,dc=x\nsubordinate", Stops, "its access directives stay behind"},
		{"overlay memberof\nmemberof-memberof-ad seeAlso", NoEqual, "only memberOf"},
		{"memberof-refint TRUE", Carried, "references for member"},
		{"refint_attributes member mail", NoEqual, "cannot follow mail"},
		{`unique_uri "strict ldap:///ou=a%20b,dc=x?mail?one?(cn=a)"`, Carried, "stricter"},
		{"unique_uri ignore ldap:///?cn?sub", NoEqual, "names its attributes"},
		{"unique_base ou=a,dc=x\nunique_attributes uid", Carried, "unique uid"},
		{"overlay ppolicy", Carried, "per-account"},
		{"overlay otp", Stops, "who can log in"},
		{"sizelimit 0", Stops, "turns clients away"},
		{"sizelimit 500", NoEqual, "all that the client may read"},
		{"limits anonymous size.unchecked=disabled", Stops, "turns clients away"},
		{"TLSVerifyClient demand", Stops, "turns clients away"},
		{"unique_uri ldap:///?gidNumber?sub?(objectClass=posixGroup)", NoEqual, "no filter"},
		{"lastbind on", Carried, "last-login"},
		{"dynlist-attrset groupOfURLs memberURL", NoEqual, "only member values"},
		{nested, Carried, "nested-groups on"},
		{nested + "access to * by group=cn=a,dc=x write", NoEqual, "nested-groups stays off"},
	} {
		if plan := planOf(t, c.lines); !plan.has(c.verdict, c.words) || strings.Contains(fmt.Sprint(plan.Items), "swordfish") {
			t.Errorf("%q gives %v", c.lines, plan.Items)
		}
	}
}

func TestSurvey(t *testing.T) {
	plan := planOf(t, "rootdn cn=root,dc=x\noverlay memberof\nppolicy_default cn=gone,dc=x\naccess to filter=(memberOf=cn=g,dc=x) by users read")
	survey := plan.Survey()
	for dn, a := range map[string]directory.Attribute{
		"CN=Root,dc=x": directory.Attr("userPassword", "{SASL}a", "usable"), "cn=g,dc=x": directory.Attr("uniqueMember", "cn=a"),
		"cn=either,dc=x": directory.Attr("userPassword", "{SASL}a", "usable"), "cn=stopped,dc=x": directory.Attr("userPassword", "{CRYPT}!"),
		"cn=kerberos,dc=x": directory.Attr("userPassword", "{K5KEY}"),
	} {
		survey.Visit(directory.Entry{DN: dn, Attributes: []directory.Attribute{a}})
	}
	if survey.Finish(); survey.Barred != 1 || !strings.HasPrefix(survey.Named[0], "cn=kerberos") {
		t.Errorf("the accounts that cannot log in are %q", survey.Named)
	}
	if plan.RootPassword != "usable" || plan.Policy != account.NoDefault || !plan.has(Carried, "there is no policy") || !plan.has(Stops, "uniqueMember values of cn=g") {
		t.Errorf("the plan is %+v", plan)
	}
}

func TestSurveyFindsWhatOnlyTheEntriesTell(t *testing.T) {
	group := directory.Entry{DN: "cn=g,dc=x", Attributes: []directory.Attribute{directory.Attr("objectClass", "groupOfNames"), directory.Attr("member", "cn=admin,dc=x", "cn=nobody")}}
	for memberOf, stops := range map[string]bool{"CN=G,dc=x": false, "cn=other,dc=x": true} {
		plan := planOf(t, "overlay memberof\naccess to filter=(memberOf=cn=g,dc=x) by users read")
		survey := plan.Survey()
		survey.Visit(group)
		survey.Visit(directory.Entry{DN: "cn=admin,dc=x", Attributes: []directory.Attribute{directory.Attr("memberOf", memberOf), directory.Attr("userPassword", "usable")}})
		survey.Visit(directory.Entry{DN: "cn=odd,dc=x", Attributes: []directory.Attribute{directory.Attr("userPassword", "{swordfish}1")}})
		if survey.Finish(); plan.has(Stops, "which is computed here") != stops {
			t.Errorf("with memberOf %s the plan is %v", memberOf, plan.Items)
		}
		if named := fmt.Sprint(survey.Named); !strings.Contains(named, "administrator's name") || strings.Contains(named, "swordfish") {
			t.Errorf("the accounts that cannot log in are %s", named)
		}
	}
}

func TestWhatDependsOnMoreThanOneLine(t *testing.T) {
	rules, err := access.Parse(schema.Standard(), "write group=cn=a,dc=x")
	if err != nil {
		t.Fatal(err)
	}
	directives := slapdconfig.Directives{{Key: "suffix", Value: "dc=x"}, {Key: "dynlistattrset", Args: []string{"groupOfURLs", "memberURL", "member+memberOf*"}}}
	config := &slapdconfig.Config{Databases: []*slapdconfig.Database{{Type: "ldap", Directives: directives}}}
	if plan, err := Make(config, Cluster{Suffix: "dc=x", Schema: schema.Standard()}); err != nil || !plan.has(Stops, "passes requests on") {
		t.Errorf("a proxy gives %v, %v", plan, err)
	}
	if plan, err := Make(config, Cluster{Suffix: "dc=x", Schema: schema.Standard(), OwnRules: rules}); err != nil || plan.Stoppers() != nil || plan.Early.GetNestedGroups() {
		t.Errorf("the user's rules with a group give %v, %v", plan, err)
	}
}
