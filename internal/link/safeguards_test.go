package link_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

// team is the add of cn=g.
func team(members ...string) directory.Change {
	c := directory.Add(dn("cn=g"), directory.Attr("objectClass", "groupOfNames"), directory.Attr("cn", "g"), directory.Attr("member"))
	for _, member := range members {
		c.Attributes[2].Values = append(c.Attributes[2].Values, dn(member))
	}
	return c
}

func modify(rdns, name string, values ...string) directory.Change {
	return directory.Modify(dn(rdns), directory.ReplaceValues(name, values...))
}

func (s *site) set(settings ...env.Setting) {
	s.t.Helper()
	must(s.t, s.Master().Set(grouptest.Context(s.t), settings...))
}

// awaitMembers is about cn=g, and awaitWarned about the link p.
func (s *site) awaitMembers(members ...string) {
	s.t.Helper()
	await(s.t, func() string {
		return cmp.Diff(team(members...).Attributes[2].Values, slices.Sorted(slices.Values(s.entry("cn=g").Values("member"))))
	})
}

func (s *site) awaitWarned(words string, shown bool) {
	s.t.Helper()
	s.awaitLink("p", fmt.Sprintf("warning of %q: %t", words, shown), func(l env.LinkStatus) bool { return strings.Contains(strings.Join(l.Warnings, " "), words) == shown })
}

func (s *site) logsIn(rdns, password string) bool {
	conn, err := goldap.DialURL(s.urls()[0])
	must(s.t, err)
	defer func() { must(s.t, conn.Close()) }()
	return conn.Bind(dn(rdns), password) == nil
}

func TestSlapdWithoutRefintGetsOurReferences(t *testing.T) {
	t.Parallel()
	p := newSite(t, 1)
	p.set(env.DefaultReferences())
	p.write(append(tree("ou=a", "cn=x,ou=a", "cn=y,ou=a", "cn=z,ou=a"), team("cn=x,ou=a", "cn=y,ou=a", "cn=z,ou=a"))...)
	consumer, copied := newSlapd(t, "", syncrepl(p, suffix, "refreshAndPersist")), newSite(t, 0)
	copied.set(env.DefaultReferences())
	copied.follow("p", p)
	awaitEqual(t, suffix, p, consumer, copied)
	p.write(del("cn=x,ou=a"), rename("cn=y,ou=a", "cn=w"))
	p.awaitMembers("cn=w,ou=a", "cn=z,ou=a")
	awaitEqual(t, suffix, p, consumer, copied)

	// What a repnode sends is all that there is to do.
	p.set(env.References())
	p.write(del("cn=z,ou=a"))
	awaitEqual(t, suffix, p, consumer, copied)
	copied.awaitMembers("cn=w,ou=a", "cn=z,ou=a")
}

func TestReferencesToWhatSlapdDeletesAreRepaired(t *testing.T) {
	for name, mode := range map[string]func(*env.Link){
		"persist": func(*env.Link) {}, "refresh": inRounds, "poll": func(l *env.Link) { l.Mode, l.Interval = env.LinkPoll, 20*time.Millisecond },
	} {
		t.Run(name, func(t *testing.T) {
			variant(t, name == "persist")
			p, c, far := newSlapd(t, syncprovModule+"moduleload refint", syncprov+"overlay refint\nrefint_attributes member\n"), newSite(t, 0), newSite(t, 0)
			awaitRefint := func(members ...string) {
				await(t, func() string {
					return cmp.Diff(team(members...).Attributes[2].Values, slices.Sorted(slices.Values(p.search(dn("cn=g"), goldap.ScopeBaseObject)[0].Values("member"))))
				})
			}
			p.write(append(tree("ou=a", "cn=x,ou=a", "cn=y,ou=a", "cn=z,ou=a"), team("cn=x,ou=a", "cn=y,ou=a", "cn=z,ou=a"))...)
			c.set(env.DefaultReferences())
			c.configure(&pb.ConfigChange{Access: new("write dn=" + dn("cn=x,ou=a") + "\nread users subtree=" + dn("ou=a"))})
			c.follow("p", p, mode)
			far.follow("c", c)
			awaitEqual(t, suffix, p, c)

			p.write(del("cn=x,ou=a"), rename("cn=y,ou=a", "cn=w"))
			awaitRefint("cn=w,ou=a", "cn=z,ou=a")
			p.write(rename("ou=a", "ou=b"))
			awaitRefint("cn=w,ou=b", "cn=z,ou=b")
			c.awaitMembers("cn=w,ou=b", "cn=z,ou=b")
			await(t, func() string {
				settings, err := c.Client().Settings(grouptest.Context(t))
				must(t, err)
				if rules := settings.GetAccess(); !strings.HasPrefix(rules, "# deleted: write") || !strings.HasSuffix(rules, "subtree="+dn("ou=b")+"\n") {
					return rules
				}
				return ""
			})
			far.awaitMembers("cn=w,ou=b", "cn=z,ou=b")

			// The repair beats no later edit, and a delete that comes late leaves a newcomer's membership alone.
			c.pause("p")
			p.write(del("cn=z,ou=b"))
			awaitRefint("cn=w,ou=b")
			p.write(add("cn=z,ou=b"), directory.Modify(dn("cn=g"), directory.AddValues("member", dn("cn=z,ou=b"))))
			c.resume("p")
			awaitEqual(t, suffix, p, c)
			c.Verify()
		})
	}
}

func TestADuplicateFromALinkIsKeptAndReported(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 2)
	p.write(tree()...)
	c.set(env.Unique("description", ""))
	c.follow("p", p)
	awaitEqual(t, suffix, p, c)
	c.write(add("cn=ours", says("same")))
	p.write(add("cn=theirs", says("Same")), add("cn=later", says("x")))
	c.awaitValue("cn=later", "x")
	c.awaitWarned(dn("cn=ours")+" and "+dn("cn=theirs")+" share a value of description", true)
	if duplicates, err := c.Client().Duplicates(grouptest.Context(t)); err != nil || len(duplicates) != 1 {
		t.Errorf("got %v and %v", duplicates, err)
	}
	c.write(modify("cn=ours", "description", "same", "more"))
	if err := c.try(set("cn=later", "same")); !errors.Is(err, directory.ErrConstraint) {
		t.Errorf("a third: got %v", err)
	}
	c.write(set("cn=ours", "other"))
	c.awaitWarned("share a value", false)
}

func lockoutPolicy() directory.Change {
	c := add("cn=policy", directory.Attr("pwdAttribute", "userPassword"), directory.Attr("pwdLockout", "TRUE"), directory.Attr("pwdMaxFailure", "2"))
	c.Attributes[0].Values = append(c.Attributes[0].Values, "pwdPolicy")
	return c
}

func TestLocksComeFromSlapd(t *testing.T) {
	t.Parallel()
	p := newSlapd(t, syncprovModule+"moduleload ppolicy", syncprov+"overlay ppolicy\nppolicy_default "+dn("cn=policy")+"\n")
	p.write(append(tree(), lockoutPolicy(), account("cn=gone"), account("cn=guessed"), account("cn=fine"),
		modify("cn=gone", "pwdAccountLockedTime", "000001010000Z"), modify("cn=guessed", "pwdAccountLockedTime", "20200101000000Z"))...)
	c := newSite(t, 0)
	c.follow("p", p)
	awaitEqual(t, suffix, p, c)
	logins := func() string {
		return fmt.Sprint(c.logsIn("cn=gone", password), c.logsIn("cn=guessed", password), c.logsIn("cn=fine", password))
	}
	if got := logins(); got != "false true true" {
		t.Errorf("with no policy: %s", got)
	}
	c.awaitWarned("only a password policy enforces", true)
	c.set(env.PasswordPolicy(dn("cn=policy")))
	if got := logins(); got != "false false true" {
		t.Errorf("with one: %s", got)
	}
	c.awaitWarned("only a password policy enforces", false)

	p.write(del("cn=policy"))
	await(t, func() string {
		status, err := c.Client().Status(grouptest.Context(t))
		must(t, err)
		if warnings := host.Warnings(status); !strings.Contains(fmt.Sprint(warnings), "policy's entry is gone") {
			return fmt.Sprint("the warnings are ", warnings)
		}
		return ""
	})
}

func TestLockoutsStayWhereTheyHappen(t *testing.T) {
	for _, sid := range []directory.SID{0, 2} {
		t.Run(fmt.Sprint("sid=", sid), func(t *testing.T) {
			variant(t, sid == 2)
			p, c := newSite(t, 1), newSite(t, sid)
			p.write(append(tree(), lockoutPolicy(), account("cn=ada"))...)
			c.follow("p", p)
			if awaitEqual(t, suffix, p, c); sid != 0 {
				p.follow("c", c)
			}
			c.set(env.PasswordPolicy(dn("cn=policy")), env.LastLogin(true))
			lockOut := func() {
				c.logsIn("cn=ada", "one")
				c.logsIn("cn=ada", "two")
				await(t, func() string {
					return map[bool]string{true: "no lockout"}[c.entry("cn=ada").Value("pwdAccountLockedTime") == ""]
				})
			}

			// The edit is older than the lockout, and must win all the same.
			c.pause("p")
			p.write(set("cn=ada", "edited"))
			lockOut()
			c.resume("p")
			c.awaitValue("cn=ada", "edited")
			c.reload("p")
			c.awaitFollowing("p")
			if c.logsIn("cn=ada", password) || len(c.conflicts()) > 0 {
				t.Errorf("the lockout is gone, or there are conflicts: %v", c.conflicts())
			}
			if sid != 0 {
				c.write(set("cn=ada", "and here"))
				if p.awaitValue("cn=ada", "and here"); p.entry("cn=ada").Value("pwdFailureTime")+p.entry("cn=ada").Value("pwdAccountLockedTime") != "" {
					t.Errorf("the provider has %v", p.entry("cn=ada"))
				}
			}

			c.write(directory.Modify(dn("cn=ada"), directory.DeleteValues("pwdAccountLockedTime")))
			if !c.logsIn("cn=ada", password) {
				t.Error("an unlock does not work")
			}
			lockOut()
			p.write(modify("cn=ada", "userPassword", "a new one"), set("cn=ada", "renewed"))
			if c.awaitValue("cn=ada", "renewed"); !c.logsIn("cn=ada", "a new one") {
				t.Error("a new password does not lift the lockout")
			}
			c.Verify()
		})
	}
}

func TestAConsumerLearnsNothingOfWhatAFilterHides(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 0)
	p.write(append(tree("cn=open", "cn=closing"), account("cn=reader"), add("cn=hidden", says("secret")))...)
	p.configure(&pb.ConfigChange{Access: new("auth anyone attrs=secrets\nnone users filter=(description=secret)\nread users")})
	proxy := newRecordingProxy(t, p)
	c.follow("p", proxy, boundAs("cn=reader"))
	c.awaitFollowing("p")
	p.write(modify("cn=hidden", "l", "x"))
	p.write(set("cn=closing", "secret"), set("cn=open", "one"))
	c.awaitValue("cn=open", "one")
	p.write(del("cn=hidden"), set("cn=open", "two"))
	if c.awaitValue("cn=open", "two"); c.has("cn=closing") || proxy.saw("cn=hidden") || !proxy.saw("cn=open") {
		t.Errorf("the consumer has %v, and was told of the hidden entry: %t", c.dump(suffix).names(), proxy.saw("cn=hidden"))
	}
}

func TestSettingsOutlastAClashOfNames(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 2)
	c.write(tree("ou=people", "cn=bob,ou=people")...)
	c.set(env.DefaultReferences(), env.Unique("description", dn("ou=people")))
	rules := "write dn=" + dn("cn=bob,ou=people") + "\nnone users subtree=" + dn("ou=people") + "\n"
	c.configure(&pb.ConfigChange{Access: &rules})
	// The provider's suffix entry takes the place of ours, and then its unit does.
	p.write(tree("ou=other", "cn=ada,ou=other")...)
	c.follow("p", p)
	c.awaitFollowing("p")
	p.write(rename("ou=other", "ou=people"), set("cn=ada,ou=people", "here"))
	c.awaitValue("cn=ada,ou=people", "here")
	settings, err := c.Client().Settings(grouptest.Context(t))
	must(t, err)
	if base := settings.GetSafeguards().GetUnique()[0].GetBase(); settings.GetAccess() != rules || base != dn("ou=people") || !c.has("cn=bob,ou=people") {
		t.Errorf("the base is %s, and the rules are:\n%s", base, settings.GetAccess())
	}
}

func TestAnEntryThatLeavesAFilterKeepsItsGroups(t *testing.T) {
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
	p.write(append(tree("cn=x"), team("cn=x"))...)
	c.set(env.DefaultReferences())
	c.configure(&pb.ConfigChange{Access: new("write dn=" + dn("cn=x"))})
	c.follow("p", p, func(l *env.Link) { l.Filter = "(!(description=away))" })
	awaitEqual(t, suffix, p, c)
	p.write(set("cn=x", "away"))
	c.awaitWarned("access rules have been revoked", true)
	p.write(set("cn=x", "back"))
	awaitEqual(t, suffix, p, c)
}

func TestProvisionalDefinitionsStandInNoSchemasWay(t *testing.T) {
	t.Parallel()
	const own = "( 2.16.840.1.113730.3.1.222 NAME ( 'passwordMinAge' 'pwdMinAge' ) SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )"
	for _, adopted := range []bool{false, true} {
		p, c := newSite(t, 1), newSite(t, 0)
		if p.write(tree()...); adopted {
			p.write(lockoutPolicy())
		}
		c.configure(&pb.ConfigChange{AddSchema: &pb.SchemaDefinitions{AttributeTypes: []string{own}}})
		proxy := newRecordingProxy(t, p)
		c.follow("p", proxy)
		awaitEqual(t, suffix, p, c)
		must(t, p.try(directory.Modify(suffix, directory.AddValues("objectClass", "extensibleObject"), directory.AddValues("passwordMinAge", "1"))))
		if warnings := c.link("p").Warnings; len(warnings) > 0 || proxy.saw("pwdGraceExpiry") != adopted {
			t.Errorf("adopted: %t; the link warns of %q, and was shown the definitions: %t", adopted, warnings, !adopted)
		}
	}
}
