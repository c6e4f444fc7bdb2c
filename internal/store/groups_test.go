package store

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/search"
	pb "github.com/repnode/repnode/proto"
)

const inChain = ":1.2.840.113556.1.4.1941:="

func groupDN[T int | string](name T) string { return fmt.Sprintf("cn=%v,%s", name, suffix) }

func dynamic(dn string, urls ...string) directory.Change {
	return directory.Add(dn, attr("objectClass", "groupOfURLs", "extensibleObject"), attr("memberURL", urls...))
}

func TestChainsEndAtTheLimitAndInCycles(t *testing.T) {
	m := newSample(t)
	m.write(team(groupDN(1), attr("uniqueMember", ada), attr("member", groupDN(3))))
	for i := 2; i <= search.MaxGroupDepth+1; i++ {
		m.write(team(groupDN(i), attr("member", groupDN(i-1))))
	}
	deepest, beyond := groupDN(search.MaxGroupDepth), groupDN(search.MaxGroupDepth+1)
	equal(t, len(m.find("(member"+inChain+ada+")")), search.MaxGroupDepth)
	equalList(t, m.find("(memberOf"+inChain+groupDN(2)+")"), groupDN(1), groupDN(2), groupDN(3), ada)
	equalList(t, m.find("(&(uid=*)(memberOf="+groupDN(2)+"))"))
	equalList(t, m.get(ada, "memberOf").Values("memberOf"), groupDN(1))

	m.configure(&pb.ConfigChange{NestedGroups: new(true)})
	equal(t, len(m.get(ada, "memberOf").Values("memberOf")), search.MaxGroupDepth)
	equalList(t, m.find("(&(uid=*)(memberOf="+deepest+"))"), ada)
	equalList(t, m.find("(&(uid=*)(memberOf="+beyond+"))"))

	// A condition reads no index.
	touch := directory.Modify(ada, directory.ReplaceValues("description", "x"))
	check(t, m.try(touch.If("(memberOf="+deepest+")")))
	equal(t, codeOf(m.try(touch.If("(memberOf="+beyond+")"))), directory.ErrConditionFailed)
	check(t, m.try(directory.Modify(deepest, directory.ReplaceValues("description", "x")).If("(member"+inChain+ada+")")))
}

func TestDynamicMembers(t *testing.T) {
	m := newSample(t)
	url := "ldap:///" + people + "??one?(|(sn=Lovelace)(memberOf=" + staff + "))"
	m.write(user(bob), dynamic(staff, url, "ldap://elsewhere/dc=x", "ldap:///"+ada), team(unix, attr("member", staff)))
	equalList(t, m.get(staff).Values("member"))
	m.configure(&pb.ConfigChange{DynamicGroups: new(true)})
	equalList(t, m.get(staff).Values("member"), ada)
	equalList(t, m.find("(member=*)"), staff, unix)

	m.write(directory.Modify(staff, directory.AddValues("member", bob, ada)))
	equalList(t, m.get(staff).Values("member"), bob, ada)
	m.write(directory.Modify(staff, directory.DeleteValues("member")))
	check(t, m.try(directory.Modify(ada, directory.ReplaceValues("description", "x")).If("(memberOf="+staff+")")))
	for _, e := range collect(t, m.view().Export(t.Context())) {
		if e.DN == staff && e.Value("member") != "" {
			t.Errorf("an export has %s", show(e))
		}
	}
	equal(t, codeOf(m.try(dynamic(groupDN("bad"), "ldap:///"+people+"?sub?(cn=x)"))), directory.ErrInvalidSyntax)
	equal(t, codeOf(m.try(directory.Modify(staff, directory.AddValues("memberURL", "ldap:///"+people+"??sub?(cn=x")))), directory.ErrInvalidSyntax)
}

func TestDynamicGroupsExamineOnlyTheirScopes(t *testing.T) {
	const branch, size, groups = "ou=branch," + suffix, 300, 5
	m := newSample(t)
	m.addPeople(size)
	m.write(unit(branch))
	for i := range size {
		check(t, m.try(user(fmt.Sprintf("uid=%d,%s", i, branch), attr("description", fmt.Sprint(i)))))
	}
	for i := range groups {
		m.write(dynamic(groupDN(i), fmt.Sprintf("ldap:///%s??sub?(description=%d)", branch, i)))
	}
	m.configure(&pb.ConfigChange{DynamicGroups: new(true)})
	found, err := m.selectAll(Selection{MaxExamined: groups * (size + 1), Attributes: []string{"member"}}, "(objectClass=groupOfURLs)")
	check(t, err)
	equal(t, len(found), groups)
}

// TestEveryWayToAskForMembersAgrees compares memberOf, member, and their filters with and without indexes, with a plain closure.
func TestEveryWayToAskForMembersAgrees(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		m := newSample(t)
		nested, dynamicOn := rapid.Bool().Draw(t, "nested"), rapid.Bool().Draw(t, "dynamic")
		m.configure(&pb.ConfigChange{NestedGroups: &nested, DynamicGroups: &dynamicOn})
		all := []string{groupDN(0), groupDN(1), groupDN(2), groupDN(3), bob, "uid=eve," + people}
		groups, members := all[:4], map[string][]string{}
		for i, dn := range all {
			label := attr("description", fmt.Sprint(i))
			if i >= len(groups) {
				m.write(user(dn, label))
				continue
			}
			listed := rapid.SliceOfNDistinct(rapid.SampledFrom(all), 1, 2, rapid.ID).Draw(t, "members")
			change := team(dn, label)
			if selected := rapid.IntRange(-3, len(all)-1).Draw(t, "selected"); selected >= 0 {
				change = dynamic(dn, fmt.Sprintf("ldap:///%s??sub?(description=%d)", suffix, selected))
				if change.Attributes = append(change.Attributes, label); dynamicOn && !slices.Contains(listed, all[selected]) {
					members[dn] = []string{all[selected]}
				}
			}
			change.Attributes, members[dn] = append(change.Attributes, attr("member", listed...)), append(members[dn], listed...)
			m.write(change)
		}
		within := func(group string, chained bool) []string {
			found := slices.Clone(members[group])
			for i := 0; chained && i < len(found); i++ {
				for _, dn := range members[found[i]] {
					if !slices.Contains(found, dn) {
						found = append(found, dn)
					}
				}
			}
			return slices.Sorted(slices.Values(found))
		}
		above := func(dn string, chained bool) []string {
			return slices.DeleteFunc(slices.Clone(groups), func(group string) bool { return !slices.Contains(within(group, chained), dn) })
		}
		agree := func(filter string, want []string) {
			equalList(t, m.find(filter), want...)
			equalList(t, m.find("(!(!"+filter+"))"), want...)
		}
		for _, dn := range all {
			equalList(t, slices.Sorted(slices.Values(m.get(dn, "memberOf").Values("memberOf"))), above(dn, nested)...)
			equalList(t, slices.Sorted(slices.Values(m.get(dn).Values("member"))), within(dn, false)...)
			agree("(member="+dn+")", above(dn, false))
			agree("(member"+inChain+dn+")", above(dn, true))
			agree("(memberOf="+dn+")", within(dn, nested))
			agree("(memberOf"+inChain+dn+")", within(dn, true))
		}
	})
}
