package company_test

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/repnode/repnode/bench/internal/company"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/env"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t *testing.T, c *company.Company) *env.Env {
	e, err := env.Open(t.Context(), env.Config{
		Dir: t.TempDir(), Bootstrap: &env.Bootstrap{Suffix: company.Suffix}, LDAP: env.LDAP{Listen: "127.0.0.1:0"},
	})
	check(t, err)
	t.Cleanup(func() { check(t, e.Close()) })
	var file bytes.Buffer
	check(t, c.Write(&file, company.Changes))
	reader, err := ldif.NewReader(&file, ldif.Options{})
	check(t, err)
	changes := []directory.Change{
		directory.Add(company.Suffix, directory.Attr("objectClass", "domain")), directory.Add(company.People, directory.Attr("objectClass", "organizationalUnit")),
	}
	for record, err := reader.Next(); !errors.Is(err, io.EOF); record, err = reader.Next() {
		check(t, err)
		changes = append(changes, record.Change)
	}
	_, err = e.Apply(t.Context(), changes)
	check(t, err)
	return e
}

func TestEveryReadNoticesAWrongAnswer(t *testing.T) {
	c := company.New(100)
	ofEachPerson := func(attribute string) (changes []directory.Change) {
		for _, p := range c.Hired {
			changes = append(changes, directory.Modify(p.DN(), directory.ReplaceValues(attribute, "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=")))
		}
		return changes
	}
	emptied := []directory.Change{directory.Modify(company.Everybody, directory.ReplaceValues("member"))}
	oneLess := []directory.Change{directory.Modify(company.Everybody, directory.DeleteValues("member", company.Person(7).DN()))}
	for name, test := range map[string]struct {
		read  func(*company.Client) error
		spoil []directory.Change
	}{
		"bind":         {(*company.Client).Bind, ofEachPerson("userPassword")},
		"login":        {(*company.Client).Login, emptied},
		"member-of":    {(*company.Client).MemberOf, emptied},
		"group-people": {(*company.Client).PeopleOfGroup, ofEachPerson("mail")},
		"type-ahead":   {(*company.Client).TypeAhead, ofEachPerson("cn")},
		"unindexed":    {(*company.Client).Unindexed, ofEachPerson("displayName")},
		"everybody":    {(*company.Client).Everybody, oneLess},
		"listing":      {(*company.Client).Listing, oneLess},
	} {
		t.Run(name, func(t *testing.T) {
			e := serve(t, c)
			client, err := c.Dial(t.Context(), e.LDAPAddress())
			check(t, err)
			defer client.Close()
			for range 20 {
				check(t, test.read(client))
			}
			_, err = e.Apply(t.Context(), test.spoil)
			if check(t, err); test.read(client) == nil {
				t.Error("the read passes on a spoilt directory")
			}
		})
	}
}
