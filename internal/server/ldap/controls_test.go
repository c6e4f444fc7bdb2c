package ldap_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
)

const (
	preRead  = "1.3.6.1.1.13.1"
	postRead = "1.3.6.1.1.13.2"
)

func readControl(oid string, attributes ...string) client.Control {
	var value wire.Buffer
	list := value.Open(wire.TagSequence)
	for _, name := range attributes {
		value.Bytes(wire.TagString, name)
	}
	value.Close(list)
	return client.NewControlString(oid, true, string(value))
}

// readBack returns "name=value" for each value in the answer to a read control.
func readBack(controls []client.Control, oid string) (values []string) {
	control, ok := client.FindControl(controls, oid).(*client.ControlString)
	if !ok {
		return nil
	}
	p := wire.NewParser(control.ControlValue)
	entry := p.Enter(0x64)
	entry.Bytes(wire.TagString)
	for list := entry.Enter(wire.TagSequence); list.More(); {
		a := list.Enter(wire.TagSequence)
		name := a.Bytes(wire.TagString)
		for _, value := range a.Strings(wire.TagSet) {
			values = append(values, name+"="+value)
		}
	}
	return values
}

func sortBy(attribute string, reverse bool) client.Control {
	var value wire.Buffer
	list, key := value.Open(wire.TagSequence), value.Open(wire.TagSequence)
	value.Bytes(wire.TagString, attribute)
	value.Bool(wire.Primitive(1), reverse)
	value.Close(key)
	value.Close(list)
	return client.NewControlString("1.2.840.113556.1.4.473", true, string(value))
}

func TestIncrementWithPostReadHandsOutEachNumberOnce(t *testing.T) {
	m := start(t, ldap.Config{})
	const clients, each = 6, 25
	numbers := make(chan int, clients*each)
	var all sync.WaitGroup
	for range clients {
		c := m.as(adminDN)
		all.Go(func() {
			for range each {
				r := client.NewModifyRequest(ada, []client.Control{readControl(preRead, "uidNumber"), readControl(postRead, "uidNumber")})
				r.Increment("uidNumber", "1")
				result := must(c.ModifyWithResult(r))
				n := must(strconv.Atoi(strings.TrimPrefix(readBack(result.Controls, postRead)[0], "uidNumber=")))
				same(t, "before", readBack(result.Controls, preRead), []string{fmt.Sprint("uidNumber=", n-1)})
				numbers <- n
			}
		})
	}
	all.Wait()
	close(numbers)
	distinct := map[int]bool{}
	for n := range numbers {
		distinct[n] = true
	}
	same(t, "distinct numbers", len(distinct), clients*each)
}

func TestPagedSearchesAreIndependentAndSurviveWrites(t *testing.T) {
	m := start(t, ldap.Config{})
	m.crowd(20)
	c := m.as(ada)
	page := func(filter string, size uint32, cookie []byte) ([]string, []byte, error) {
		result, err := c.Search(subtree(filter, &client.ControlPaging{PagingSize: size, Cookie: cookie}))
		if err != nil {
			return nil, nil, err
		}
		return names(result), client.FindControl(result.Controls, client.ControlTypePaging).(*client.ControlPaging).Cookie, nil
	}
	filters := []string{"(uid=u*)", "(sn=u1*)"}
	var got [2][]string
	var cookies [2][]byte
	for round := 0; round == 0 || len(cookies[0]) > 0; round++ {
		for i, filter := range filters {
			if round == 0 || len(cookies[i]) > 0 {
				dns, cookie, err := page(filter, 4, cookies[i])
				check(t, err)
				got[i], cookies[i] = append(got[i], dns...), cookie
			}
		}
		m.apply(person(fmt.Sprint("new", round), round))
	}
	for i, filter := range filters {
		same(t, filter, slices.Sorted(slices.Values(got[i])), found(c, filter))
	}

	_, cookie, _ := page(filters[0], 4, nil)
	_, _, err := page(filters[1], 4, cookie)
	wantCode(t, "the cookie of another search", err, directory.ErrUnwilling)
	dns, next, err := page(filters[0], 0, cookie)
	same(t, "size 0 ends the search", len(dns) == 0 && len(next) == 0 && err == nil, true)
	_, _, err = page(filters[0], 4, cookie)
	wantCode(t, "the cookie of an ended search", err, directory.ErrUnwilling)
}

func TestSort(t *testing.T) {
	m := start(t, ldap.Config{})
	m.crowd(12)
	c := m.as(ada)
	var want []string
	for i := 11; i >= 0; i-- {
		want = append(want, fmt.Sprintf("uid=u%d,%s", i, people))
	}
	same(t, "by number, reversed", names(must(c.Search(subtree("(uid=u*)", sortBy("uidNumber", true))))), want)
	same(t, "in pages", names(must(c.SearchWithPaging(subtree("(uid=u*)", sortBy("uidNumber", true)), 5))), want)
	same(t, "entries without the key come last", names(must(c.Search(subtree("(|(dc=*)(uid=bob)(uid=ada))", sortBy("sn", false))))), []string{ada, bob, suffix})
	m.apply(directory.Modify(ada, directory.AddValues("sn", "zed")))
	same(t, "by the least value", names(must(c.Search(subtree("(|(uid=bob)(uid=ada))", sortBy("sn", false))))), []string{ada, bob})
	same(t, "by the least value, reversed", names(must(c.Search(subtree("(|(uid=bob)(uid=ada))", sortBy("sn", true))))), []string{bob, ada})
	wantCode(t, "an unknown key", errorOf(c.Search(subtree("(uid=*)", sortBy("bogus", false)))), directory.ErrCriticalExtension)
}

func TestWriteControls(t *testing.T) {
	m := start(t, ldap.Config{})
	c := m.as(adminDN)
	r := client.NewModifyRequest(ada, []client.Control{permissive})
	r.Add("sn", []string{"ada"})
	r.Delete("mail", []string{"absent@example.com"})
	wantCode(t, "permissive modify", c.Modify(r), 0)
	wantCode(t, "unknown and critical", c.Modify(replace(ada, "sn", "x", client.NewControlString("1.2.3", true, ""))), directory.ErrCriticalExtension)
	wantCode(t, "unknown", c.Modify(replace(ada, "sn", "x", client.NewControlString("1.2.3", false, ""), client.NewControlManageDsaIT(true))), 0)
	wantCode(t, "misplaced and critical", c.Modify(replace(ada, "sn", "x", sortBy("sn", false))), directory.ErrCriticalExtension)
	wantCode(t, "twice", c.Modify(replace(ada, "sn", "x", permissive, permissive)), directory.ErrProtocol)
	wantCode(t, "malformed", c.Modify(replace(ada, "sn", "x", client.NewControlString(preRead, true, "junk"))), directory.ErrProtocol)
	wantCode(t, "delete of a parent", c.Del(client.NewDelRequest(people, nil)), directory.ErrNotLeaf)
	wantCode(t, "tree delete", c.Del(client.NewDelRequest(people, []client.Control{client.NewControlSubtreeDelete()})), 0)
	same(t, "what is left", found(c, "(objectClass=*)"), []string{staff, suffix})
}

func TestAssertionOnAnAddSeesTheRDN(t *testing.T) {
	c := start(t, ldap.Config{}).as(adminDN)
	add := func(asserted string) error {
		r := client.NewAddRequest("cn=eve+sn=Example,"+people, []client.Control{assertion(asserted)})
		r.Attribute("objectClass", []string{"person"})
		return c.Add(r)
	}
	wantCode(t, "denied", add("(!(cn=eve))"), directory.ErrConditionFailed)
	wantCode(t, "asserted", add("(&(cn=EVE)(sn=ex*))"), 0)
}

func TestOperationalAttributes(t *testing.T) {
	m := start(t, ldap.Config{})
	c := m.as(adminDN)
	same(t, "members", found(m.as(bob), "(memberOf="+staff+")"), []string{ada})
	check(t, c.ModifyDN(client.NewModifyDNRequest(staff, "cn=crew", true, "")))
	crew := "cn=crew," + suffix
	same(t, "memberOf after a rename", valuesOf(m.as(bob), ada, "memberOf"), []string{crew})
	same(t, "contextCSN", valuesOf(c, suffix, "contextCSN"), valuesOf(c, crew, "entryCSN"))
	same(t, "by UUID", found(c, "(entryUUID="+valuesOf(c, bob, "entryUUID")[0]+")"), []string{bob})
	check(t, m.as(bob).Modify(replace(bob, "userPassword", secretHash)))
	same(t, "modifiersName", valuesOf(c, bob, "modifiersName"), []string{bob})
	same(t, "extensions without a certificate", valuesOf(c, "", "supportedExtension"), []string{"1.3.6.1.4.1.4203.1.11.1", "1.3.6.1.4.1.4203.1.11.3"})
}

func TestSubschemaModify(t *testing.T) {
	m := start(t, ldap.Config{})
	c := m.as(adminDN)
	const (
		shoe = "( 1.3.6.1.4.1.32473.1 NAME 'shoeSize' EQUALITY integerMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )"
		shod = "( 1.3.6.1.4.1.32473.2 NAME 'shod' AUXILIARY MAY shoeSize )"
	)
	define, undefine := client.NewModifyRequest("cn=Subschema", nil), client.NewModifyRequest("cn=Subschema", nil)
	for attribute, definition := range map[string]string{"attributeTypes": shoe, "objectClasses": shod} {
		define.Add(attribute, []string{definition})
		undefine.Delete(attribute, []string{definition})
	}
	check(t, c.Modify(define))
	wantCode(t, "the same again", c.Modify(define), 0)
	same(t, "published", slices.Contains(valuesOf(c, "cn=Subschema", "attributeTypes"), shoe), true)

	m.apply(directory.Modify(ada, directory.AddValues("objectClass", "shod"), directory.AddValues("shoeSize", "38")))
	if err := c.Modify(undefine); outcomeOf(err).Code != directory.ErrUnwilling || !strings.Contains(err.Error(), ada) {
		t.Errorf("removing what an entry uses: %v", err)
	}
	m.apply(directory.Delete(ada))
	m.rules("read users attrs=shoeSize")
	wantCode(t, "removing what the rules use", c.Modify(undefine), directory.ErrUnwilling)
	m.rules("")
	wantCode(t, "removing what nothing uses", c.Modify(undefine), 0)
}
