package ldap_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/ldap"
)

const everybody = "cn=everybody," + suffix

// addEverybody adds a group that goes out in many parts, and returns its members. Some are too long for a run, or a block.
func (m *member) addEverybody() (members []string) {
	for i := range 6000 {
		members = append(members, fmt.Sprintf("uid=%0*d,%s", []int{5, 5, 5, 95, 96, 300}[i*i%11%6], i, people))
	}
	m.apply(directory.Add(everybody, directory.Attr("objectClass", "groupOfNames"), directory.Attr("member", members...), directory.Attr("description", "all")))
	return members
}

func TestALargeAttributeArrivesWholeBesideOtherResponses(t *testing.T) {
	m := start(t, ldap.Config{})
	members := m.addEverybody()
	c := m.as(ada)
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			e := must(c.Search(query(everybody, client.ScopeBaseObject, "(objectClass=*)", []string{"+", "*"}))).Entries[0]
			same(t, "the members", slices.Equal(e.GetAttributeValues("member"), members), true)
			same(t, "the attribute after them", e.GetAttributeValue("description"), "all")
		})
		all.Go(func() {
			for range 20 {
				same(t, "another search", found(c, "(uid=bob)"), []string{bob})
			}
		})
	}
	all.Wait()

	types := query(everybody, client.ScopeBaseObject, "(objectClass=*)", []string{"member"})
	types.TypesOnly = true
	same(t, "only its type", flatten(must(c.Search(types)).Entries), []string{everybody, everybody + " | member"})
}

func TestALargeAttributeObeysTheAccessRules(t *testing.T) {
	m := start(t, ldap.Config{})
	members := m.addEverybody()
	c := m.as(ada)
	same(t, "at first", len(valuesOf(c, everybody, "member")), len(members))
	m.rules("auth anyone attrs=userPassword\nnone users attrs=member\nread users\n")
	same(t, "once hidden", flatten(must(c.Search(query(everybody, client.ScopeBaseObject, "(cn=*)", []string{"member", "description"}))).Entries),
		[]string{everybody, everybody + " | description", everybody + " | description | all"})
	same(t, "a filter on it", found(c, "(member="+members[0]+")"), nil)
	same(t, "a scan for it", found(c, "(|(member="+members[0]+")(sn=nobody))"), nil)
	same(t, "what follows from it", valuesOf(c, ada, "memberOf"), nil)
}
