package ldap_test

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

const (
	helper  = "cn=helper," + suffix
	manager = "cn=manager," + suffix

	overlayModules = "moduleload ppolicy\nmoduleload refint\nmoduleload unique\n"
	overlays       = `dbnosync
access to attrs=userPassword by dn.exact=` + manager + ` manage by dn.exact=` + helper + ` write by self =xw by anonymous auth
access to * by dn.exact=` + helper + ` write by self write by users read
overlay ppolicy
ppolicy_default ` + defaultPolicy + `
ppolicy_use_lockout
overlay refint
refint_attributes member manager
overlay unique
unique_uri ldap:///?mail?sub
`
	overlayRules = "manage dn=" + manager + " attrs=userPassword\nwrite dn=" + helper + "\nwrite self\nauth anyone attrs=secrets\nread users\n"
)

// twins is a repnode and a slapd with its overlays, which are sent the same requests.
type twins struct {
	*rand.Rand
	t      *testing.T
	ours   *member
	theirs *slapdtest.Server
	admins [2]*client.Conn
	// passwords holds all that each account has had, the present one last.
	passwords map[string][]string
	serial    int
	seen      map[advised]int
	history   []string
}

// TestSameAnswersAsSlapdWithOverlays avoids the differences that docs/accounts.md lists.
func TestSameAnswersAsSlapdWithOverlays(t *testing.T) {
	effort.Long(t)
	seen := map[advised]int{}
	for seed := *firstSeed; seed < *firstSeed+*seeds && (seed == *firstSeed || !effort.Reduced()); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			w := newTwins(t, seed, seen)
			steps := 400
			if effort.Reduced() {
				steps = 60
			}
			for i := range steps {
				if i%25 == 0 {
					w.newPolicy()
				}
				w.step()
			}
		})
	}
	if len(seen) < 15 && !effort.Reduced() {
		t.Errorf("the operations reached only %d kinds of answer", len(seen))
	}
}

func newTwins(t *testing.T, seed int, seen map[advised]int) *twins {
	w := &twins{Rand: rand.New(rand.NewPCG(uint64(seed), 0)), t: t, ours: startEmpty(t, ldap.Config{}), passwords: map[string][]string{}, seen: seen}
	w.theirs = slapdtest.Start(t, slapdtest.Config{Global: overlayModules, Database: overlays})
	w.admins = [...]*client.Conn{w.ours.as(adminDN), dial(t, w.theirs.URL, adminDN)}
	service := func(dn string) directory.Change {
		return directory.Add(dn, directory.Attr("objectClass", "device", "simpleSecurityObject"), directory.Attr("userPassword", secretHash),
			directory.Attr("pwdPolicySubentry", "cn=lax,"+suffix))
	}
	for _, c := range []directory.Change{
		directory.Add(suffix, directory.Attr("objectClass", "domain")), unit(people), policy(defaultPolicy), policy("cn=lax," + suffix),
		service(helper), service(manager), person("ada", 1), person("bob", 2), group(staff, helper),
	} {
		w.as(adminDN, secret, "add "+c.DN, func(conn *policyClient) advised { return conn.add(c) })
	}
	w.passwords[ada], w.passwords[bob] = []string{secret}, []string{secret}
	w.ours.configure(&pb.ConfigChange{
		HashCleartext: new(false), Access: new(overlayRules), PasswordPolicy: new(defaultPolicy),
		References: &pb.AttributeNames{Names: []string{"member", "manager"}}, AddUnique: []*pb.UniqueRule{{Attribute: "mail"}},
	})
	return w
}

func (w *twins) pick(choices ...string) string { return choices[w.IntN(len(choices))] }

// as binds at both servers and, if that succeeds, sends each request. It returns the last answer.
func (w *twins) as(dn, password, what string, requests ...func(*policyClient) advised) advised {
	w.t.Helper()
	var answers [2][]advised
	for i, address := range []string{w.ours.address, w.theirs.Address} {
		c := dialPolicy(w.t, address)
		answers[i] = []advised{c.bind(dn, password)}
		for _, request := range requests {
			if answers[i][0].Code == 0 {
				answers[i] = append(answers[i], request(c))
			}
		}
		check(w.t, c.Close())
		// The seconds until a password expires may tick in between: these are its last two bytes.
		if advice := &answers[i][0].Advice; len(*advice) >= 18 && (*advice)[8:10] == "80" {
			*advice = (*advice)[:12] + "…" + (*advice)[18:]
		}
	}
	w.history = append(w.history, fmt.Sprintf("%s with %q: %s: %v", dn, password, what, answers[1]))
	if !slices.Equal(answers[0], answers[1]) {
		w.t.Fatalf("%s\nrepnode: %v", w.story(), answers[0])
	}
	for _, a := range answers[0] {
		w.seen[a]++
	}
	return answers[0][len(answers[0])-1]
}

func (w *twins) administer(dn string, mods ...directory.Mod) {
	w.as(adminDN, secret, fmt.Sprint("modify ", dn, mods), func(c *policyClient) advised { return c.modify(dn, mods...) })
}

func (w *twins) newPolicy() {
	mods := []directory.Mod{directory.ReplaceValues("pwdLockout", "TRUE")}
	for _, setting := range [][]string{
		{"pwdMaxFailure", "0", "2", "3"}, {"pwdLockoutDuration", "0", "3600"}, {"pwdFailureCountInterval", "0", "3600"},
		{"pwdCheckQuality", "0", "1", "2"}, {"pwdMinLength", "0", "8"}, {"pwdMaxLength", "0", "20"}, {"pwdInHistory", "0", "1", "3"},
		{"pwdMinAge", "0", "0", "3600"}, {"pwdMaxAge", "0", "864000", "864000"}, {"pwdExpireWarning", "0", "432000"},
		{"pwdGraceAuthNLimit", "0", "2"}, {"pwdGraceExpiry", "0", "432000"},
		{"pwdMustChange", "TRUE", "FALSE"}, {"pwdSafeModify", "TRUE", "FALSE"}, {"pwdAllowUserChange", "TRUE", "TRUE", "TRUE", "FALSE"},
	} {
		mods = append(mods, directory.ReplaceValues(setting[0], w.pick(setting[1:]...)))
	}
	w.administer(defaultPolicy, mods...)
	// A lockout may have run out by that.
	for _, dn := range []string{ada, bob} {
		w.as(dn, w.passwords[dn][len(w.passwords[dn])-1], "nothing")
	}
	w.compareState()
}

func (w *twins) ago(hours ...int) string {
	return time.Now().UTC().Add(-time.Duration(hours[w.IntN(len(hours))]) * time.Hour).Format("20060102150405Z")
}

func (w *twins) step() {
	dn := w.pick(ada, bob)
	present := w.passwords[dn][len(w.passwords[dn])-1]
	switch n := w.IntN(100); {
	case n < 15:
		w.as(dn, "wrong", "nothing")
	case n < 30:
		w.as(dn, present, "read and write", func(c *policyClient) advised { return c.read(people) }, func(c *policyClient) advised { return c.read("") },
			func(c *policyClient) advised { return c.modify(dn, directory.ReplaceValues("description", "x")) })
	case n < 60:
		w.changePassword(dn, present)
	case n < 68:
		w.administer(dn, directory.DeleteValues("pwdAccountLockedTime"))
	case n < 71:
		w.administer(dn, directory.ReplaceValues("pwdAccountLockedTime", w.ago(0, 2, -2)))
		// slapd forgets the first failure after a lockout along with the earlier ones.
		w.as(dn, present, "nothing")
	case n < 73:
		w.administer(dn, directory.ReplaceValues("pwdAccountLockedTime", permanentMark))
		w.as(dn, present, "nothing")
		w.administer(dn, directory.DeleteValues("pwdAccountLockedTime", permanentMark))
	case n < 76:
		name := w.pick("pwdStartTime", "pwdEndTime")
		w.administer(dn, directory.ReplaceValues(name, w.ago(1, -1)))
		w.as(dn, present, "nothing")
		w.administer(dn, directory.DeleteValues(name))
	case n < 86:
		w.backdate(dn, w.ago(2, 7*24, 12*24, 20*24))
	default:
		w.changeTree()
	}
	w.compareState()
}

func (w *twins) backdate(dn, changed string) {
	w.history = append(w.history, "backdate "+dn+" to "+changed)
	relax := client.NewControlString("1.3.6.1.4.1.4203.666.5.12", true, "")
	check(w.t, w.admins[1].Modify(replace(dn, "pwdChangedTime", changed, relax)))
	change := directory.Modify(dn, directory.ReplaceValues("pwdChangedTime", changed))
	must(w.ours.service.Apply(w.t.Context(), service.Transaction{Changes: []directory.Change{change}}, service.Batch{Import: true}))
}

func (w *twins) changePassword(dn, present string) {
	w.serial++
	author, own := w.pick(dn, dn, dn, helper, manager, adminDN), secret
	if author == dn {
		own = present
	}
	fresh := fmt.Sprint(w.pick("s", "long enough ", "long enough ", "much too long for the policy "), w.serial)
	kind := w.pick("extended", "modify", "modify", "hashed", "two")
	// slapd refuses to put one value into the history twice within a second, so only those who are checked repeat one.
	if earlier := w.passwords[dn]; w.IntN(3) == 0 && author == dn && kind != "hashed" {
		fresh = earlier[max(0, len(earlier)-1-w.IntN(5))]
	}
	sent, old := fresh, w.pick("", present)
	request := func(c *policyClient) advised { return c.passwd(dn, old, sent) }
	if sum := sha1.Sum([]byte(fresh)); kind == "hashed" {
		sent = "{SHA}" + base64.StdEncoding.EncodeToString(sum[:])
	}
	switch {
	case kind == "two":
		request = func(c *policyClient) advised {
			return c.modify(dn, directory.ReplaceValues("userPassword", sent, "other"))
		}
	case kind == "extended":
	// slapd takes an old password in the clear only from those whom the policy binds.
	case old == "" || author == manager || author == adminDN:
		request = func(c *policyClient) advised { return c.modify(dn, directory.ReplaceValues("userPassword", sent)) }
	default:
		request = func(c *policyClient) advised {
			return c.modify(dn, directory.DeleteValues("userPassword", old), directory.AddValues("userPassword", sent))
		}
	}
	// An old password counts as a login here, so that of an account that is locked out proves nothing.
	if author != dn && old != "" && w.as(dn, present, "nothing").Advice == accountLocked {
		return
	}
	changed := false
	w.as(author, own, fmt.Sprintf("%s change of %s from %q to %q", kind, dn, old, sent), func(c *policyClient) advised {
		a := request(c)
		changed = a.Code == 0
		return a
	}, func(c *policyClient) advised { return c.read(people) })
	if changed {
		w.passwords[dn] = append(w.passwords[dn], fresh)
	}
}

func (w *twins) changeTree() {
	uid := w.pick("p", "q", "r")
	dn, mail := "uid="+uid+","+people, w.pick("p", "Q", "q", "ada")+"@example.com"
	w.history = append(w.history, "a change of "+dn)
	var change func(*client.Conn) error
	switch w.IntN(6) {
	case 0, 1:
		entry, password := person(uid, 3), w.pick("short", "long enough")
		entry.Attributes = append(entry.Attributes[:len(entry.Attributes)-2], directory.Attr("mail", mail), directory.Attr("userPassword", password))
		w.as(helper, secret, "add "+dn+" with "+mail+" and "+password, func(c *policyClient) advised {
			// Which of two faults is found first depends on the order of slapd's overlays.
			a := c.add(entry)
			if a.Code == directory.ErrEntryExists || a.Code == directory.ErrConstraint && len(found(w.admins[1], "(|(uid="+uid+")(mail="+mail+"))")) > 0 {
				return advised{directory.ErrEntryExists, noAdvice}
			}
			return a
		})
		return
	case 2:
		w.administer(staff, directory.AddValues("member", dn))
		w.administer(bob, directory.ReplaceValues("manager", dn))
		return
	case 3:
		w.as(helper, secret, "set the mail of "+dn+" to "+mail, func(c *policyClient) advised {
			if len(found(w.admins[1], "(uid="+uid+")")) == 0 {
				return advised{0, noAdvice}
			}
			return c.modify(dn, directory.ReplaceValues("mail", mail))
		})
		return
	case 4:
		change = func(c *client.Conn) error { return c.Del(client.NewDelRequest(dn, nil)) }
	default:
		w.serial++
		rdn := fmt.Sprint("uid=renamed", w.serial)
		change = func(c *client.Conn) error { return c.ModifyDN(client.NewModifyDNRequest(dn, rdn, true, "")) }
	}
	same(w.t, "a change of "+dn, outcomeOf(change(w.admins[0])), outcomeOf(change(w.admins[1])))
	eventually(w.t, "refint, which works in the background, to agree", func() bool {
		everything := query(suffix, client.ScopeWholeSubtree, "(objectClass=*)", []string{"member", "manager", "mail"})
		return slices.Equal(flatten(must(w.admins[0].Search(everything)).Entries), flatten(must(w.admins[1].Search(everything)).Entries))
	})
}

// compareState compares how many values each attribute of the policy's state has. On a busy machine a login may be answered before its record.
func (w *twins) compareState() {
	names := []string{"pwdChangedTime", "pwdAccountLockedTime", "pwdFailureTime", "pwdHistory", "pwdGraceUseTime", "pwdReset"}
	counts := func(c *client.Conn) map[string]int {
		counts := map[string]int{}
		for _, e := range must(c.Search(query(people, client.ScopeSingleLevel, "(|(uid=ada)(uid=bob))", names))).Entries {
			for _, a := range e.Attributes {
				counts[e.DN+" "+a.Name] = len(a.Values)
			}
		}
		return counts
	}
	theirs := counts(w.admins[1])
	eventually(w.t, fmt.Sprintf("the state %v, after\n%s", theirs, w.story()), func() bool { return maps.Equal(counts(w.admins[0]), theirs) })
}

// story returns the latest requests, with slapd's answers.
func (w *twins) story() string { return strings.Join(w.history[max(0, len(w.history)-30):], "\n") }
