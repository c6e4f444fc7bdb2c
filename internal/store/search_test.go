package store

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/model/access"
)

func TestAttributeSelection(t *testing.T) {
	m := newMaster(t)
	m.write(directory.Add(suffix, attr("objectClass", "organization", "dcObject"), attr("o", "Example"), attr("o;lang-de", "Beispiel")))
	const operational = "contextCSN createTimestamp creatorsName entryCSN entryDN entryUUID hasSubordinates " +
		"modifiersName modifyTimestamp structuralObjectClass subschemaSubentry"
	for ask, want := range map[string]string{
		"":                "objectClass o o;lang-de dc",
		"*":               "objectClass o o;lang-de dc",
		"1.1":             "",
		"nonsense":        "",
		"1.1 DC":          "dc",
		"name":            "o o;lang-de",
		"2.5.4.10;lang-":  "o;lang-de",
		"+":               operational,
		"entryuuid * dc ": "objectClass o o;lang-de dc entryUUID",
	} {
		var got []string
		for _, a := range m.get(suffix, strings.Fields(ask)...).Attributes {
			got = append(got, a.Name)
		}
		equalList(t, got, strings.Fields(want)...)
	}
}

func TestMemberOfFollowsRenamedGroups(t *testing.T) {
	m := newSample(t)
	m.write(unit("ou=g,"+suffix),
		directory.Add("cn=a,ou=g,"+suffix, attr("objectClass", "groupOfNames"), attr("member", "UID=ADA, "+people)),
		directory.Add("cn=b,ou=g,"+suffix, attr("objectClass", "groupOfUniqueNames"), attr("uniqueMember", ada)),
		directory.Rename("ou=g,"+suffix, "ou=Groups"))
	equalList(t, m.get(ada, "memberOf").Values("memberOf"), "cn=a,ou=Groups,"+suffix, "cn=b,ou=Groups,"+suffix)
	equalList(t, m.find("(memberOf=CN=B,ou=groups,"+suffix+")"), ada)
	equalList(t, m.find("(memberOf=cn=b,ou=g,"+suffix+")"))
}

func (m *master) selectAll(s Selection, text string) (lines []string, err error) {
	s.Filter, err = filter.Parse(text)
	check(m.t, err)
	for match, err := range m.view().Select(m.t.Context(), s) {
		if err != nil {
			return lines, err
		}
		lines = append(lines, show(match.Entry))
	}
	return lines, nil
}

func TestLargeDirectory(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it is heavy, and runs in one goroutine")
	}
	const n = 5000
	m := newSample(t, Index{Attribute: "cn", Substrings: true})
	m.addPeople(n)
	m.write(group("cn=few,"+suffix, 100), unit("ou=small,"+suffix), directory.Move(personDN(200), "ou=small,"+suffix),
		directory.Move(personDN(4000), personDN(300)))
	stamps := m.get(personDN(4990), "+")

	t.Run("indexes narrow the search", func(t *testing.T) {
		for text, want := range map[string]int{
			"(&(objectClass=person)(uid=user0000042))":      1,
			"(&(cn=user*)(mail=user0000042@example.com))":   1,
			"(|(uid=ada)(uid=user000001*))":                 11,
			"(objectClass=posixAccount)":                    1,
			"(uidNumber>=999)":                              1,
			"(gidNumber=*)":                                 1,
			"(cn=*ovelac*)":                                 1,
			"(member=" + personDN(7) + ")":                  1,
			"(memberOf=cn=few," + suffix + ")":              100,
			"(entryUUID=" + stamps.Value("entryUUID") + ")": 1,
			"(entryCSN>=" + stamps.Value("entryCSN") + ")":  14,
			"(unknown=x)":                                   0,
		} {
			got, err := m.selectAll(Selection{MaxExamined: max(1, want)}, text)
			if err != nil || len(got) != want {
				t.Errorf("%s: %d entries and %v, want %d", text, len(got), err, want)
			}
		}
		_, err := m.selectAll(Selection{Base: "ou=small," + suffix, MaxExamined: 2}, "(objectClass=person)")
		check(t, err)
		_, err = m.selectAll(Selection{MaxExamined: 100}, "(sn=Lovelace)")
		equal(t, codeOf(err), directory.ErrLimitExceeded)
	})

	t.Run("pages go on across writes", func(t *testing.T) {
		victim := 1000
		for _, q := range []directory.Query{
			{Filter: "(objectClass=person)"}, {Filter: "(uid=user0002*)"}, {Base: people, Filter: "(sn=number)"},
			{Base: people, Scope: directory.ScopeOne},
		} {
			q.Attributes = []string{"1.1"}
			before := dnsOf(collect(t, m.view().Search(t.Context(), q)))
			paged := dnsOf(m.paged(q, 700, func() { victim += 61; m.write(directory.Delete(personDN(victim))) }))
			equal(t, len(slices.Compact(slices.Clone(paged))), len(paged))
			for _, dn := range dnsOf(collect(t, m.view().Search(t.Context(), q))) {
				if _, found := slices.BinarySearch(paged, dn); !found || len(paged) > len(before) {
					t.Fatalf("%+v: %d of %d entries, and %s found: %v", q, len(paged), len(before), dn, found)
				}
			}
		}
	})

	t.Run("export has every entry, after its parent", func(t *testing.T) {
		seen := map[string]bool{"dc=com": true}
		for _, e := range collect(t, m.view().Export(t.Context())) {
			_, parent := split(e.DN)
			equal(t, seen[parent], true)
			seen[e.DN] = true
		}
		equal(t, len(seen)-1, len(m.find("")))
	})
}

func TestVisibility(t *testing.T) {
	m := newSample(t)
	m.write(unit("ou=hidden," + people))
	s := Selection{Attributes: []string{"uid", "sn", "userPassword"}, Visibility: func(dn string, _ access.Entry) (bool, func(schema.Description) bool) {
		return !strings.HasPrefix(dn, "ou=hidden,"), func(d schema.Description) bool { return !d.Type.Secret() && d.Type.Name() != "sn" }
	}}
	for text, want := range map[string][]string{
		"(uid=ada)":                           {ada + " | uid: ada"},
		"(ou=hidden)":                         nil,
		"(userPassword=s3cret)":               nil,
		"(!(userPassword=other))":             nil,
		"(:octetStringMatch:=s3cret)":         nil,
		"(name=Lovelace)":                     nil,
		"(&(uid=ada)(!(name=Lovelace)))":      {ada + " | uid: ada"},
		"(|(userPassword=*)(uidNumber=1000))": {ada + " | uid: ada"},
	} {
		got, err := m.selectAll(s, text)
		check(t, err)
		equalList(t, got, want...)
	}
	for _, s.Base = range []string{"ou=hidden," + people, "cn=x,ou=hidden," + people} {
		_, err := m.selectAll(s, "")
		equal(t, err.Error(), s.Base+": no such entry")
		equal(t, refusalOf(err).MatchedDN, people)
	}
}

func TestBadSearches(t *testing.T) {
	m := newSample(t)
	for code, q := range map[directory.Code]directory.Query{
		32: {Base: "dc=org"}, 34: {Base: "foo=x"}, 87: {Filter: "(("}, 2: {Scope: 9},
	} {
		equal(t, codeOf(firstError(m.view().Search(t.Context(), q))), code)
	}
	_, err := m.selectAll(Selection{After: Cursor("nonsense")}, "")
	equal(t, codeOf(err), directory.ErrProtocol)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, firstError(m.view().Search(ctx, directory.Query{})), context.Canceled)
}

func TestLongValuesAreFoundThroughIndexes(t *testing.T) {
	m := newSample(t, Index{Attribute: "description", Substrings: true})
	stem := strings.Repeat("x", 300)
	m.write(directory.Modify(ada, directory.AddValues("description", stem+"one", stem+"two")))
	m.write(directory.Modify(ada, directory.DeleteValues("description", stem+"two")))
	for _, pattern := range []string{"*one*", "*one", stem + "o*", stem + "one"} {
		equalList(t, m.find("(description="+pattern+")"), ada)
	}
	equalList(t, m.find("(description="+stem+"t*)"))
}
