package ldap_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/server/ldap"
)

// hidingRules hide bob, and everybody's mail.
const hidingRules = "none users base=" + bob + "\nnone users attrs=mail\n" + access.Defaults

func TestListView(t *testing.T) {
	m := start(t, ldap.Config{})
	m.crowd(4)
	m.rules(hidingRules)
	r, bySurname := m.raw().bound(ada), sortBy("sn", false)
	window := func(controls ...client.Control) string {
		got := r.find("(uid=*)", "1.1", controls...)
		return strings.NewReplacer("uid=", "", ","+people, "").Replace(fmt.Sprint(int(got.Code), got.Entries, " ", got.Window))
	}
	same(t, "by offset", window(bySurname, byOffset(1, 1, 2, 0)), "0 [ada u0 u1] 2/5 0")
	same(t, "the last", window(bySurname, byOffset(1, 1, 0, 0)), "0 [u2 u3] 5/5 0")
	same(t, "the widest", window(bySurname, byOffset(math.MaxInt32, math.MaxInt32, math.MaxInt32-1, math.MaxInt32)), "0 [ada u0 u1 u2 u3] 4/5 0")
	same(t, "by a hidden entry's value", window(bySurname, byValue(0, 0, "BOB")), "0 [u0] 2/5 0")
	same(t, "in reverse", window(sortBy("sn", true), byValue(0, 1, "u15")), "0 [u1 u0] 3/5 0")
	same(t, "by a hidden attribute", window(sortBy("mail", false), byValue(0, 0, "u2")), window(sortBy("mail", false), byValue(0, 0, "a")))
	same(t, "beyond the end", window(bySurname, byOffset(0, 0, 6, 0)), "76 [] 0/5 77")
	same(t, "no number", window(sortBy("uidNumber", false), byValue(0, 0, "x")), "76 [] 0/5 18")
	same(t, "unsorted", window(byOffset(0, 0, 1, 0)), "76 [] 0/0 76")
	optional := sortBy("bogus", false).(*client.ControlString)
	optional.Criticality = false
	same(t, "a sort that fails", window(optional, byOffset(0, 0, 1, 0)), "76 [] 0/0 16")
	same(t, "paged", window(bySurname, byOffset(0, 0, 1, 0), client.NewControlPaging(1)), "53 [] ")
	same(t, "nothing", r.find("(uid=bob)", "1.1", bySurname, byValue(1, 1, "a")), reply{Window: "0/0 0"})
}

func TestMatchedValues(t *testing.T) {
	m := start(t, ldap.Config{})
	m.apply(directory.Modify(ada, directory.AddValues("cn", "Countess", "Augusta")))
	m.rules(hidingRules)
	r := m.raw().bound(ada)
	same(t, "values", r.find("(uid=ada)", "*", matchedValues("(cn=a*)", "(mail=*)", "(userPassword=*)", "(bogus=1)")).Entries, []string{ada + " cn:Augusta cn:ada"})
	same(t, "an operator", r.find("(uid=ada)", "*", matchedValues("(!(cn=a))")).Code, directory.ErrProtocol)
	same(t, "too many tests", r.find("(uid=ada)", "*", matchedValues(slices.Repeat([]string{"(cn=a)"}, 65)...)).Code, directory.ErrLimitExceeded)

	c := m.as("")
	all := valuesOf(c, "cn=Subschema", "objectClass")
	one := must(c.Search(query("cn=Subschema", client.ScopeBaseObject, "(objectClass=*)", nil, matchedValues("(objectClass=subentry)"))))
	same(t, "of the subschema", flatten(one.Entries), []string{"cn=Subschema", "cn=Subschema | objectClass", "cn=Subschema | objectClass | subentry"})
	same(t, "the subschema afterwards", valuesOf(c, "cn=Subschema", "objectClass"), all)
}

func TestDeref(t *testing.T) {
	m := start(t, ldap.Config{})
	const gone = "uid=gone," + people
	m.apply(directory.Modify(staff, directory.AddValues("member", bob, gone)))
	m.rules(hidingRules)
	r := m.raw().bound(ada)
	members := deref("member:surname,mail,userPassword,bogus")
	same(t, "a hidden member is like an absent one", r.find("(cn=staff)", "1.1", members).Entries,
		[]string{staff + " > member:" + ada + " sn:ada > member:" + bob + " > member:" + gone})
	same(t, "memberOf", r.find("(uid=ada)", "1.1", deref("memberOf:cn")).Entries, []string{ada + " > memberOf:" + staff + " cn:staff"})
	for what, c := range map[string]struct {
		control client.Control
		want    directory.Code
	}{
		"no DNs":         {deref("cn:sn"), directory.ErrProtocol},
		"unknown":        {deref("bogus:sn"), directory.ErrProtocol},
		"twice":          {deref("member:sn", "MEMBER:cn"), directory.ErrProtocol},
		"too many names": {deref("member:sn" + strings.Repeat(",cn", 255)), directory.ErrLimitExceeded},
	} {
		same(t, what, r.find("(cn=staff)", "1.1", c.control), reply{Code: c.want})
	}
	m.rules("none users attrs=member\n" + access.Defaults)
	same(t, "a hidden attribute", r.find("(cn=staff)", "1.1", members).Entries, []string{staff})
}

func TestDerefLimits(t *testing.T) {
	m := start(t, ldap.Config{Limits: ldap.Limits{MaxExamined: 3}})
	photo := directory.ReplaceValues("jpegPhoto", strings.Repeat("x", 9<<20))
	m.apply(directory.Modify(ada, photo), directory.Modify(staff, directory.AddValues("member", bob, people, suffix), directory.AddValues("owner", ada), directory.AddValues("seeAlso", ada)))
	r := m.raw().bound(ada)
	for what, control := range map[string]*client.ControlString{"work": deref("member:cn"), "memory": deref("owner:jpegPhoto", "seeAlso:jpegPhoto")} {
		same(t, what, r.find("(cn=staff)", "1.1", control), reply{Code: directory.ErrCriticalExtension})
		control.Criticality = false
		same(t, what+", not critical", r.find("(cn=staff)", "1.1", control), reply{Entries: []string{staff}})
	}
	same(t, "within the limits", r.find("(cn=staff)", "1.1", deref("owner:cn")).Entries, []string{staff + " > owner:" + ada + " cn:ada"})
}
