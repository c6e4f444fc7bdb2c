package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/store/tree"
	"github.com/repnode/repnode/vlsn"
)

// The codes are those of OpenLDAP 2.5 for the same requests.
func TestResultCodes(t *testing.T) {
	modify := func(mods ...directory.Mod) directory.Change { return directory.Modify(ada, mods...) }
	permissive := func(c directory.Change) directory.Change { c.Permissive = true; return c }
	keepRDN := func(c directory.Change) directory.Change { c.DeleteOldRDN = false; return c }
	domain := func(dn string, more ...directory.Attribute) directory.Change {
		return directory.Add(dn, append(more, attr("objectClass", "domain"))...)
	}
	add, del, replace := directory.AddValues, directory.DeleteValues, directory.ReplaceValues
	const newDN = "dc=new," + suffix
	tests := []struct {
		name    string
		change  directory.Change
		code    directory.Code
		matched string
	}{
		{"add in another spelling", unit("OU=people , DC=Example,dc=com"), 68, ""},
		{"add of the root", domain(""), 68, ""},
		{"add outside", domain("dc=org"), 53, ""},
		{"add to a look-alike suffix", domain("dc=x,associatedDomain=xdc=example,dc=com"), 53, ""},
		{"add without parent", unit("ou=a,ou=staff," + people), 32, people},
		{"schema comes before existence", directory.Add(ada, attr("objectClass", "person")), 65, ""},
		{"bad DN", unit("nonsense"), 34, ""},
		{"unknown type in DN", domain("foo=a," + suffix), 34, ""},
		{"unknown attribute", domain(newDN, attr("foo", "x")), 17, ""},
		{"options on objectClass", domain(newDN, attr("objectClass;lang-de", "top")), 17, ""},
		{"unknown class", directory.Add(newDN, attr("objectClass", "foo")), 21, ""},
		{"bad syntax", domain(newDN, attr("seeAlso", "x")), 21, ""},
		{"no values", domain(newDN, attr("description")), 2, ""},
		{"value twice", domain(newDN, attr("description", "a"), attr("DESCRIPTION", " A")), 20, ""},
		{"RDN against single value", domain(newDN, attr("dc", "other")), 64, ""},
		{"operational RDN", domain("entryUUID=11111111-1111-1111-1111-111111111111,"+suffix, attr("dc", "x")), 64, ""},
		{"given entryUUID", domain(newDN, attr("entryUUID", "11111111-1111-1111-1111-111111111111")), 19, ""},
		{"given memberOf", domain(newDN, attr("memberOf", suffix)), 19, ""},
		{"condition of an add", domain(newDN).If("(dc=old)"), 122, ""},
		{"huge value", domain(newDN, attr("description", strings.Repeat("x", directory.MaxValueSize+1))), 11, ""},
		{"unknown operation", directory.Change{DN: ada}, 2, ""},

		{"modify of nothing", modify(), 0, ""},
		{"modify of a missing entry", directory.Modify("cn=x," + ada), 32, ada},
		{"names come before existence", directory.Modify("cn=x,"+ada, replace("foo", "x")), 17, ""},
		{"present value", modify(add("cn", "ADA  lovelace")), 20, ""},
		{"present password", modify(add("userPassword", "s3cret")), 20, ""},
		{"permissive", permissive(modify(add("cn", "ada lovelace"), del("mail"), del("sn", "x"))), 0, ""},
		{"twice although permissive", permissive(modify(add("mail", "a", "A"))), 20, ""},
		{"absent attribute", modify(del("mail")), 16, ""},
		{"absent value", modify(del("sn", "x")), 16, ""},
		{"replace of an absent attribute", modify(replace("mail")), 0, ""},
		{"required attribute", modify(del("sn")), 65, ""},
		{"forbidden attribute", modify(add("dc", "x")), 65, ""},
		{"second value", modify(add("uidNumber", "6")), 19, ""},
		{"second value in passing", modify(add("uidNumber", "6"), del("uidNumber", "1000")), 0, ""},
		{"RDN value", modify(replace("uid", "b")), 64, ""},
		{"RDN attribute", modify(del("uid")), 64, ""},
		{"structural class", modify(replace("objectClass", "account", "posixAccount")), 69, ""},
		{"superclass", modify(add("objectClass", "person")), 0, ""},
		{"no class", modify(del("objectClass")), 65, ""},
		{"read-only", modify(replace("entryCSN")), 19, ""},
		{"no equality rule", modify(add("facsimileTelephoneNumber", "2")), 18, ""},
		{"increment of text", modify(directory.Increment("sn", 1)), 19, ""},
		{"increment of nothing", modify(directory.Increment("shadowMax", 1)), 16, ""},
		{"true condition", modify().If("(&(uidNumber>=999)(hasSubordinates=FALSE))"), 0, ""},
		{"undefined condition", modify().If("(!(foo=x))"), 122, ""},
		{"malformed condition", modify().If("(cn"), 87, ""},

		{"delete of a parent", directory.Delete(people), 66, ""},
		{"condition comes before children", directory.Delete(people).If("(ou=x)"), 122, ""},
		{"delete of a missing entry", directory.Delete("cn=a,ou=x," + people), 32, people},
		{"delete outside", directory.Delete("dc=org"), 53, ""},

		{"rename in case only", directory.Rename(ada, "uid=ADA"), 0, ""},
		{"rename of the suffix", directory.Rename(suffix, "dc=x"), 71, ""},
		{"move outside", directory.Move(ada, "dc=org"), 71, ""},
		{"move below itself", directory.Move(people, ada), 53, ""},
		{"move to a missing parent", directory.Move(ada, "ou=x,"+suffix), 32, ""},
		{"rename onto an ancestor", directory.Change{Op: directory.OpRename, DN: ada, NewRDN: "ou=people", NewParent: suffix}, 53, ""},
		{"rename drops a required value", directory.Rename(ada, "cn=x"), 65, ""},
		{"rename adds a second value", keepRDN(directory.Rename(ada, "uidNumber=77")), 19, ""},
		{"bad new RDN", directory.Rename(ada, "foo=1"), 34, ""},
	}
	m := newSample(t)
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			request := Request{Changes: []directory.Change{directory.Modify(suffix), test.change}}
			for _, r := range []Request{request, m.Prepare(request)} {
				_, err := m.planner.Plan(r)
				if codeOf(err) != test.code {
					t.Fatalf("got code %d (%v), want %d", codeOf(err), err, test.code)
				}
				if err == nil {
					continue
				}
				refusal, ok := errors.AsType[*ChangeError](err)
				if !ok || refusal.Index != 1 || refusal.Err.MatchedDN != test.matched || strings.Contains(err.Error(), "s3cret") {
					t.Fatalf("got %#v: %v", refusal, err)
				}
			}
		})
	}
}

func TestMissingParentIsNamed(t *testing.T) {
	err := newSample(t).propose(Request{Changes: []directory.Change{unit("ou=a,ou=b,ou=staff," + suffix)}})
	equal(t, err.Error(), "ou=a,ou=b,ou=staff,"+suffix+": parent ou=staff does not exist")
}

func TestStoredForm(t *testing.T) {
	m := newSample(t)
	m.write(directory.Add(`UID=Émile+CN=Zola\, É,OU=PEOPLE,`+suffix, attr("objectclass", "inetorgperson"), attr("surname", "z", "a", "m"),
		attr("seeAlso", "CN=X , dc=Y"), attr("cn;lang-FR;LANG-de", "x")))
	equal(t, show(m.get(`cn=zola\2c é+uid=ÉMILE,`+people)), `cn=Zola\2C É+uid=Émile,`+people+
		` | objectClass: inetOrgPerson | sn: z; a; m | seeAlso: cn=X,dc=Y | cn;lang-de;lang-fr: x | cn: Zola, É | uid: Émile`)
}

func TestImport(t *testing.T) {
	m := newSample(t)
	m.write(group("cn=staff,"+suffix, 40), directory.Modify("cn=staff,"+suffix, directory.AddValues("member", ada)))
	copied := newMaster(t)
	for _, e := range collect(t, m.view().Search(t.Context(), directory.Query{Attributes: []string{"*", "+"}})) {
		check(t, copied.propose(Request{Author: "cn=importer", Import: true, Changes: []directory.Change{directory.Add(e.DN, e.Attributes...)}}))
	}
	copied.catchUp()
	export := func(m *master) (lines []string) {
		for _, e := range collect(t, m.view().Export(t.Context())) {
			lines = append(lines, strings.Replace(show(e), e.Value("entryCSN"), "", 1))
		}
		return lines
	}
	equalList(t, export(copied), export(m)...)

	twin := Request{Import: true, Changes: []directory.Change{unit("ou=twin," + suffix)}}
	twin.Changes[0].Attributes = append(twin.Changes[0].Attributes, m.get(ada, "entryUUID").Attributes...)
	equal(t, codeOf(m.propose(twin)), directory.ErrConstraint)
	m.write(directory.Delete(ada))
	equal(t, strings.Contains(strings.Join(digestsOf(t, m.Store), "\n"), "tombstone of "+ada), true)
	check(t, m.propose(twin))
	m.catchUp()
	equal(t, strings.Contains(strings.Join(digestsOf(t, m.Store), "\n"), "tombstone"), false)
	requireSound(t, m.Store)
}

func TestDecodedChangesCanBeRequestedAgain(t *testing.T) {
	m := newSample(t)
	m.write(unit("ou=a,"+suffix), unit("ou=b,ou=a,"+suffix), directory.Move(ada, "OU=B,ou=a,"+suffix),
		directory.Modify("uid=ada,ou=b,ou=a,"+suffix, directory.Increment("uidNumber", -1001)).If("(sn=lovelace)"),
		unit("ou=c,"+people), directory.Change{Op: directory.OpDelete, DN: people, Subtree: true})
	again := newMaster(t)
	var previous directory.CSN
	for _, record := range m.log[2:] {
		txn, err := Decode(record.Payload)
		check(t, err)
		equal(t, txn.Author, admin)
		for _, c := range txn.Changes {
			if c.CSN.Compare(previous) <= 0 || c.CSN.SID() != 7 || len(c.UUID) != 36 {
				t.Fatalf("%+v comes after %v", c, previous)
			}
			previous = c.CSN
			again.write(c.Change)
		}
	}
	equal(t, m.view().ContextCSN().String(), previous.String())
	equalList(t, again.find(""), m.find("")...)
	equalList(t, again.find("(uidNumber<=-1)"), "uid=ada,ou=b,ou=a,"+suffix)
}

func TestRolledBackPlansLeaveNoTrace(t *testing.T) {
	m := newSample(t)
	for _, dn := range []string{"ou=lost," + suffix, "ou=child,ou=lost," + suffix} {
		check(t, m.propose(Request{Changes: []directory.Change{unit(dn)}}))
	}
	m.log = m.log[:m.Applied().VLSN]
	m.elect()
	m.write(unit("ou=kept,"+suffix), unit("ou=child,ou=kept,"+suffix))
	equalList(t, m.find("(ou=child)"), "ou=child,ou=kept,"+suffix)
}

func TestConditionSeesUnappliedGroups(t *testing.T) {
	m := newSample(t)
	guarded := Request{Changes: []directory.Change{directory.Modify(ada).If("(memberOf=cn=staff," + suffix + ")")}}
	equal(t, codeOf(m.propose(guarded)), directory.ErrConditionFailed)
	check(t, m.propose(Request{Changes: []directory.Change{directory.Add("cn=staff,"+suffix, attr("objectClass", "groupOfNames"), attr("member", ada))}}))
	check(t, m.propose(guarded))
}

func TestLargeGroupChangeIsSmall(t *testing.T) {
	m := newSample(t)
	m.write(group("cn=small,"+suffix, 10), group("cn=large,"+suffix, 5000))
	for _, mod := range []directory.Mod{directory.AddValues("member", ada), directory.DeleteValues("member", personDN(3))} {
		var sizes []int
		for _, dn := range []string{"cn=small," + suffix, "cn=large," + suffix} {
			plan, err := m.planner.Plan(Request{Changes: []directory.Change{directory.Modify(dn, mod)}})
			check(t, err)
			if keys := plan.verdict.Editor.Writes.Len(); keys > 2 {
				t.Fatalf("%v writes %d keys of %s", mod, keys, dn)
			}
			sizes = append(sizes, len(plan.Payload()))
		}
		equal(t, sizes[0], sizes[1])
	}
}

// wordy is an entry that weighs a good quarter of a million under a substring index of description.
func wordy(name string) directory.Change {
	values := make([]string, 1024)
	for i := range values {
		values[i] = fmt.Sprint(i, strings.Repeat("x", 256))
	}
	return directory.Add("cn="+name+","+people, attr("objectClass", "device"), attr("description", values...))
}

func TestATransactionMayNotChangeAnyNumberOfKeys(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it moves many megabytes")
	}
	m := newSample(t, Index{Attribute: "description", Substrings: true})
	const entries = tree.MaxWeight/(1024*257) + 1
	var all []directory.Change
	for i := range entries {
		all = append(all, wordy(fmt.Sprint(i)))
	}
	refused := func(changes ...directory.Change) {
		t.Helper()
		if _, err := m.planner.Plan(Request{Changes: changes}); !errors.Is(err, directory.ErrLimitExceeded) || !strings.Contains(err.Error(), "in parts") {
			t.Errorf("%v of %s gives %v", changes[0].Op, changes[0].DN, err)
		}
	}
	refused(all...)
	var replacements []directory.Change
	for _, add := range all {
		check(t, m.propose(Request{Changes: []directory.Change{add}}))
		replacements = append(replacements, directory.Modify(add.DN, directory.ReplaceValues("description")))
	}
	// These are many batches' worth.
	m.catchUp()
	equal(t, m.Applied(), m.log[len(m.log)-1].Position)
	refused(replacements...)
	refused(directory.Change{Op: directory.OpDelete, DN: people, Subtree: true})
	m.write(replacements[:entries/2]...)
	m.write(directory.Change{Op: directory.OpDelete, DN: people, Subtree: true})
}

func TestReceipts(t *testing.T) {
	m := newSample(t)
	m.receipts.Table = receipts.NewTable(5)
	first := m.Applied().VLSN + 1
	for i := range byte(20) {
		check(t, m.propose(Request{ID: [16]byte{1, i}}))
		if i%2 == 1 {
			m.catchUp()
			at, _ := m.Receipt([16]byte{1, i})
			equal(t, at, first+vlsn.VLSN(i))
		}
	}
	_, beyond := m.Receipt([16]byte{1, 14})
	equal(t, beyond, false)
	_, _, err := m.Checkpoint("copy")
	check(t, err)
	for _, s := range []*Store{m.Store, openOn(t, m.fs, "copy")} {
		at, _ := s.Receipt([16]byte{1, 15})
		equal(t, at, first+15)
		for _, forgotten := range [][16]byte{{1, 11}, {}} {
			_, found := s.Receipt(forgotten)
			equal(t, found, false)
		}
	}
}
