package store

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/judge"
	"github.com/repnode/repnode/internal/store/kv"
	pb "github.com/repnode/repnode/proto"
)

const (
	bob   = "uid=bob," + people
	staff = "cn=staff," + suffix
	unix  = "cn=unix," + suffix
)

func user(dn string, more ...directory.Attribute) directory.Change {
	return directory.Add(dn, append(more, attr("objectClass", "inetOrgPerson", "extensibleObject"), attr("cn", "x"), attr("sn", "x"))...)
}

func team(dn string, more ...directory.Attribute) directory.Change {
	return directory.Add(dn, append(more, attr("objectClass", "groupOfNames", "extensibleObject"))...)
}

// guard changes settings, and builds the indexes that they need.
func (m *master) guard(change *pb.ConfigChange) {
	m.t.Helper()
	m.configure(change)
	finishBuilds(m.t, m.Store)
}

func references(names ...string) *pb.ConfigChange {
	return &pb.ConfigChange{References: &pb.AttributeNames{Names: names}}
}

func newReferring(t tester) *master {
	m := newSample(t)
	m.guard(references(catalog.DefaultReferences...))
	return m
}

func (m *master) try(changes ...directory.Change) error {
	return m.propose(Request{Author: admin, Changes: changes})
}

func deleteTree(dn string) directory.Change {
	c := directory.Delete(dn)
	c.Subtree = true
	return c
}

func TestReferencesFollowTheirEntries(t *testing.T) {
	const ghost, odd = "uid=ghost," + people, `cn=Odd\2C One,` + people
	long := "cn=" + strings.Repeat("l", 300) + "," + people
	values := func(m *master) string {
		return show(m.get(staff, "member", "uniqueMember", "owner", "memberUid", "roleOccupant"))
	}
	for name, c := range map[string]struct {
		change directory.Change
		want   string
	}{
		"delete": {directory.Delete(ada),
			staff + " | member: " + bob + "; " + ghost + " | owner: " + odd + " | roleOccupant;lang-en: " + long + " | memberUid: bob"},
		"rename": {directory.Rename(ada, "uid=eve"),
			staff + " | member: " + bob + "; " + ghost + "; uid=eve," + people + " | owner: " + odd + " | roleOccupant;lang-en: " + long +
				" | memberUid: bob; eve | uniqueMember: uid=eve," + people + "#'01'B"},
		"tree delete": {deleteTree(people), staff},
		"a new uid":   {directory.Modify(bob, directory.AddValues("uid", "rob")), ""},
	} {
		t.Run(name, func(t *testing.T) {
			m := newReferring(t)
			m.write(user(bob), user(odd), user(long), team(staff, attr("member", "UID=Ada,"+people, bob, ghost), attr("uniqueMember", ada+"#'01'B"),
				attr("owner", odd), attr("roleOccupant;lang-en", long), attr("memberUid", "Ada", "bob")))
			before := values(m)
			m.write(c.change)
			equal(t, values(m), cmp.Or(c.want, before))
			requireSound(t, m.Store)
		})
	}
}

func TestAMoveRewritesAllThatPointsBelowIt(t *testing.T) {
	m := newReferring(t)
	long := "cn=" + strings.Repeat("l", 300)
	m.write(user(long+","+people), unit("ou=People2,"+suffix), user("uid=bob,ou=People2,"+suffix, attr("manager", ada), attr("seeAlso", people, long+","+people)),
		team(staff, attr("member", "uid=bob,ou=People2,"+suffix, "uid=ghost,"+people), attr("memberUid", "ada")))
	m.write(directory.Rename(people, "ou=Folk"))
	const folk = "ou=Folk," + suffix
	equal(t, show(m.get("uid=bob,ou=People2,"+suffix, "manager", "seeAlso")), "uid=bob,ou=People2,"+suffix+" | manager: uid=ada,"+folk+" | seeAlso: "+folk+"; "+long+","+folk)
	equal(t, show(m.get(staff, "member", "memberUid")), staff+" | member: uid=bob,ou=People2,"+suffix+"; uid=ghost,"+folk+" | memberUid: ada")

	txn, err := Decode(m.log[len(m.log)-1].Payload)
	check(t, err)
	equal(t, len(txn.Changes), 3)
	for i, c := range txn.Changes[1:] {
		equal(t, c.CSN.Compare(txn.Changes[i].CSN), 1)
		equal(t, m.get(c.DN, "entryCSN").Value("entryCSN"), c.CSN.String())
	}
}

func TestMemberUIDStaysWhileSomebodyHoldsIt(t *testing.T) {
	m := newReferring(t)
	const twin = "cn=twin," + people
	m.write(user(twin, attr("uid", "ADA")), team(unix, attr("memberUid", "ada")))
	m.write(directory.Delete(ada))
	equal(t, m.get(unix).Value("memberUid"), "ada")
	m.write(directory.Modify(twin, directory.ReplaceValues("uid", "lovelace")))
	equal(t, m.get(unix).Value("memberUid"), "lovelace")
	m.write(directory.Modify(twin, directory.DeleteValues("uid")))
	equal(t, m.get(unix).Value("memberUid"), "")
}

// countingReader counts the keys that are read.
type countingReader struct {
	kv.Reader
	keys int
}

func (r *countingReader) Get(key string) (string, bool, error) {
	r.keys++
	return r.Reader.Get(key)
}

func (r *countingReader) Scan(span kv.Span, limit int) ([]kv.Pair, bool, error) {
	pairs, more, err := r.Reader.Scan(span, limit)
	r.keys += 1 + len(pairs)
	return pairs, more, err
}

func (r *countingReader) Visit(span kv.Span, visit kv.Visitor) error {
	r.keys++
	return r.Reader.Visit(span, func(key, value string) bool {
		r.keys++
		return visit(key, value)
	})
}

func TestReferencesCostWhatTheyAreMany(t *testing.T) {
	cost := func(size int, change directory.Change) (keys, bytes int) {
		m := newReferring(t)
		m.addPeople(size)
		m.write(unit("ou=Other,"+suffix), user("uid=bob,ou=Other,"+suffix), team(unix, attr("owner", ada)))
		members := group(staff, 0)
		for i := range size {
			members.Attributes[1].Values = append(members.Attributes[1].Values, fmt.Sprintf("uid=%d,ou=Other,%s", i, suffix))
		}
		members.Attributes[1].Values = append(members.Attributes[1].Values, ada)
		m.write(members)
		state := m.current.Load()
		reader := &countingReader{Reader: m.db}
		// A master reads a large entry once, to learn its size.
		memo := &judge.Memo{Sizes: m.planner.memo.Sizes}
		verdict, err := judge.Judge(state.tree(reader), memo, state.head.Context, epoch, Request{Changes: []directory.Change{change}})
		check(t, err)
		return reader.keys, len(verdict.Payload)
	}
	for _, change := range []directory.Change{directory.Delete(ada), directory.Rename(ada, "uid=eve"), directory.Rename(people, "ou=Folk")} {
		fewKeys, fewBytes := cost(200, change)
		if keys, bytes := cost(2000, change); keys > fewKeys+10 || bytes > fewBytes+10 {
			t.Errorf("%v: %d keys and %d bytes among 2,000, and %d and %d among 200", change, keys, bytes, fewKeys, fewBytes)
		}
	}
}

func TestAMoveWithTooManyReferencesIsRefused(t *testing.T) {
	effort.Long(t)
	m := newReferring(t)
	m.write(group(staff, 5000))
	err := m.try(directory.Rename(people, "ou="+strings.Repeat("o", 15_000)))
	if codeOf(err) != directory.ErrLimitExceeded || !strings.Contains(err.Error(), "updating the references") {
		t.Errorf("got %v", err)
	}
}

func TestARequiredReferenceStopsTheDelete(t *testing.T) {
	m := newReferring(t)
	named := `manager=uid=ada\,ou=People\,dc=example\,dc=com,` + people
	m.write(user(named))
	err := m.try(directory.Delete(ada))
	equal(t, codeOf(err), directory.ErrConstraint)
	equal(t, refusalOf(err).MatchedDN, m.get(named).DN)
}

func TestWritesWaitForTheIndexesOfReferences(t *testing.T) {
	m := newSample(t)
	m.builder.stop()
	// Neither the index nor the overlay has keys of what was accepted before the setting.
	check(t, m.try(team(staff, attr("owner", ada))))
	check(t, m.propose(Request{Config: references("owner")}))
	for _, step := range []func(){m.catchUp, func() { finishBuilds(t, m.Store) }} {
		if err := m.try(directory.Delete(ada)); !errors.Is(err, ErrIndexing) {
			t.Fatalf("got %v", err)
		}
		step()
	}
	m.write(directory.Delete(ada))
	equal(t, m.get(staff).Value("owner"), "")

	equal(t, codeOf(m.propose(Request{Config: &pb.ConfigChange{RemoveIndexes: []string{"owner"}}})), directory.ErrUnwilling)
	equal(t, codeOf(m.propose(Request{Config: references("cn")})), directory.ErrInappropriateMatch)
	equal(t, codeOf(m.propose(Request{Config: references("creatorsName")})), directory.ErrUnwilling)
	equal(t, codeOf(m.propose(Request{Config: references("member"), Changes: []directory.Change{directory.Delete(staff)}})), directory.ErrUnwilling)
	m.guard(references())
	requireSound(t, m.Store)
}

func TestSettingsFollowTheirEntries(t *testing.T) {
	m := newReferring(t)
	const policy = "cn=policy," + people
	m.write(user(bob), directory.Add(policy, attr("objectClass", "device", "pwdPolicy"), attr("pwdAttribute", "userPassword")))
	m.guard(&pb.ConfigChange{
		PasswordPolicy: new(policy), AddUnique: []*pb.UniqueRule{{Attribute: "mail", Base: people}},
		Access: new("write dn=" + ada + " # the boss\nnone dn=" + bob + "\nread users one=" + people + " filter=(manager=" + ada + ")\n"),
	})
	// Twice in one transaction, which logs one change of settings.
	m.write(directory.Rename(people, "ou=Passing"), directory.Rename("ou=Passing,"+suffix, "ou=Our Folk"))
	const folk = "ou=Our Folk," + suffix
	c := m.view().Catalog()
	equal(t, c.Access(), `write dn="uid=ada,`+folk+`" # the boss`+"\n"+`none dn="uid=bob,`+folk+`"`+"\n"+`read users one="`+folk+`" filter="(manager=uid=ada,`+folk+`)"`+"\n")
	equal(t, c.Safeguards().PasswordPolicy, "cn=policy,"+folk)
	equal(t, len(c.Unique()), 1)
	equal(t, c.Unique()[0].Definition.Base, folk)

	m.write(directory.Delete("uid=ada,"+folk), directory.Delete("uid=bob,"+folk))
	equal(t, m.view().Access(), "# deleted: "+c.Access())
	equal(t, codeOf(m.try(deleteTree(folk))), directory.ErrUnwilling)
}

func TestARulesFilterFollowsOnlyWhereTheValuesDo(t *testing.T) {
	m := newSample(t)
	rules := func(following string) string {
		return "none users filter=(|(manager=" + ada + ")(creatorsName=" + ada + "))\n" +
			"none users filter=(|(member=" + following + ")(memberOf=" + following + ")(entryDN=" + following + "))\nread users\n"
	}
	m.guard(references("member"))
	m.guard(&pb.ConfigChange{Access: new(rules(ada))})
	m.write(directory.Rename(ada, "uid=eve"))
	equal(t, m.view().Access(), rules("uid=eve,"+people))
}

func TestUniqueValues(t *testing.T) {
	m := newSample(t)
	const outside, moved = "ou=Outside," + suffix, "uid=eve,ou=Outside," + suffix
	mail := func(dn, value string) directory.Change {
		return directory.Modify(dn, directory.ReplaceValues("mail", value))
	}
	unique := func(attribute, base string) *pb.ConfigChange {
		return &pb.ConfigChange{AddUnique: []*pb.UniqueRule{{Attribute: attribute, Base: base}}}
	}
	m.write(mail(ada, "a@x"), user(bob, attr("mail", "b@x"), attr("uidNumber", "999")), unit(outside), user(moved, attr("mail", "A@X")))
	err := m.propose(Request{Config: unique("mail", "")})
	equal(t, err.Error(), `mail is not unique yet: "A@X" is held by `+ada+" and "+moved)
	m.guard(unique("mail", people))
	m.guard(unique("uidNumber", ""))
	m.guard(unique("uid", ""))

	for name, c := range map[string]directory.Change{
		"add": user("uid=new,"+people, attr("mail", "A@x")), "replace": mail(bob, "A@X"),
		"option":    directory.Modify(bob, directory.AddValues("mail;lang-en", "a@x")),
		"increment": directory.Modify(bob, directory.Mod{Op: directory.ModIncrement, Attribute: attr("uidNumber", "1")}),
		"rename":    directory.Rename(moved, "uid=Ada"), "move": directory.Move(moved, people), "move of a subtree": directory.Move(outside, people),
	} {
		if refusal := refusalOf(m.try(c)); refusal == nil || refusal.Code != directory.ErrConstraint || refusal.MatchedDN != ada || refusal.DN != c.DN {
			t.Errorf("%s: got %+v", name, refusal)
		}
	}
	m.write(mail(ada, "b@x"), mail(bob, "a@x"))
	m.write(mail(ada, "B@X"), mail(moved, "b@x"))

	// The first claim is not even applied yet.
	check(t, m.try(user("uid=one,"+people, attr("mail", "new@x"))))
	equal(t, codeOf(m.try(user("uid=two,"+people, attr("mail", "new@x")))), directory.ErrConstraint)
	check(t, m.try(directory.Delete("uid=one,"+people)))
	check(t, m.try(user("uid=two,"+people, attr("mail", "new@x"))))

	m.configure(&pb.ConfigChange{RemoveUnique: []*pb.UniqueRule{{Attribute: "MAIL"}}})
	m.write(mail(bob, "b@x"))
	equal(t, codeOf(m.propose(Request{Config: unique("userPassword", "")})), directory.ErrUnwilling)
	equal(t, codeOf(m.propose(Request{Config: unique("mail", "ou=people")})), directory.ErrUnwilling)
}

func TestAUniqueValueStaysTakenWhateverThePlannerHasSeen(t *testing.T) {
	m := newSample(t)
	rule := []*pb.UniqueRule{{Attribute: "mail"}}
	m.addPeople(600)
	claim := func(i int) directory.Code {
		return codeOf(m.try(user(fmt.Sprintf("uid=claim%d,%s", len(m.log), people), attr("mail", fmt.Sprintf("USER%07d@example.com", i)))))
	}
	claimAll := func(taken int) {
		for i := range taken {
			equal(t, claim(i), directory.ErrConstraint)
		}
	}
	m.guard(&pb.ConfigChange{AddUnique: rule})
	claimAll(600)
	equal(t, claim(600), 0)
	claimAll(601)

	// Nothing watches the values that come in between.
	m.guard(&pb.ConfigChange{RemoveUnique: rule})
	equal(t, claim(601), 0)
	m.catchUp()
	m.guard(&pb.ConfigChange{AddUnique: rule})
	claimAll(602)

	m.elect()
	claimAll(602)
}

// TestSafeguardsHoldUnderRandomWrites follows each member by its UUID, while any number of writes wait to be applied.
func TestSafeguardsHoldUnderRandomWrites(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		m := newReferring(t)
		m.guard(&pb.ConfigChange{AddUnique: []*pb.UniqueRule{{Attribute: "mail"}, {Attribute: "uid"}}})
		m.write(team(staff), unit("ou=a,"+suffix), unit("ou=b,"+suffix))
		units, uids := rapid.SampledFrom([]string{"ou=a", "ou=b", "ou=c"}), rapid.SampledFrom([]string{"p", "q", "r", "s"})
		// places maps each uid to its unit, and mails to its address.
		places, mails, members := map[string]string{}, map[string]string{}, map[string]bool{}
		dn := func(uid string) string { return "uid=" + uid + "," + cmp.Or(places[uid], "ou=c") + "," + suffix }
		for range rapid.IntRange(1, 40).Draw(t, "steps") {
			uid, other, ou, mail := uids.Draw(t, "uid"), uids.Draw(t, "other"), units.Draw(t, "unit"), uids.Draw(t, "mail")+"@x"
			switch rapid.IntRange(0, 7).Draw(t, "step") {
			case 0, 1:
				if m.try(user("uid="+uid+","+ou+","+suffix, attr("mail", mail))) == nil {
					if places[uid] != "" || slices.Contains(slices.Collect(maps.Values(mails)), mail) {
						t.Fatalf("a second %s or %s", uid, mail)
					}
					places[uid], mails[uid] = ou, mail
				}
			case 2:
				if places[uid] != "" && m.try(directory.Modify(staff, directory.AddValues("member", dn(uid)), directory.AddValues("memberUid", uid))) == nil {
					members[uid] = true
				}
			case 3:
				if m.try(directory.Delete(dn(uid))) == nil {
					delete(places, uid)
					delete(mails, uid)
					delete(members, uid)
				}
			case 4:
				change := directory.Rename(dn(uid), "uid="+other)
				if change.NewParent = ou + "," + suffix; m.try(change) == nil {
					was, member := mails[uid], members[uid]
					delete(places, uid)
					delete(mails, uid)
					delete(members, uid)
					if places[other], mails[other] = ou, was; member {
						members[other] = true
					}
				}
			case 5:
				if to := units.Draw(t, "to"); m.try(directory.Rename(ou+","+suffix, to)) == nil {
					for uid, place := range places {
						if place == ou {
							places[uid] = to
						}
					}
				}
			default:
				check(t, m.Apply(m.unapplied()[:rapid.IntRange(0, len(m.unapplied())).Draw(t, "applied")]))
			}
		}
		m.catchUp()
		var dns []string
		for uid := range members {
			dns = append(dns, dn(uid))
		}
		slices.Sort(dns)
		equalList(t, slices.Sorted(slices.Values(m.get(staff).Values("member"))), dns...)
		equalList(t, slices.Sorted(slices.Values(m.get(staff).Values("memberUid"))), slices.Sorted(maps.Keys(members))...)
		replica := openOn(t, powercut.NewMemory(), "replica")
		check(t, replica.Apply(m.log))
		requireSame(t, replica, m.Store)
	})
}
