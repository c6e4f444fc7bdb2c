package ldap_test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	client "github.com/go-ldap/ldap/v3"
	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

var lockout = []string{"pwdLockout=TRUE", "pwdMaxFailure=3"}

func (m *member) applied() vlsn.VLSN { return m.service.Node().Applied() }

// settle waits until all members have what any has.
func settle(members []*member) {
	for _, m := range members {
		must(m.service.View(m.t.Context(), service.Consistency{Linearizable: true})).Close()
	}
}

func TestPermanentLocksHoldWithoutAPolicy(t *testing.T) {
	m := start(t, ldap.Config{})
	for _, lock := range []directory.Attribute{
		directory.Attr("pwdAccountLockedTime", permanentMark), directory.Attr("pwdAccountLockedTime", "00000101000000Z"), directory.Attr("nsAccountLock", "true"),
	} {
		m.apply(directory.Modify(ada, directory.Mod{Op: directory.ModAdd, Attribute: lock}))
		same(t, lock.Name, m.login(ada, secret), advised{directory.ErrInvalidCredentials, accountLocked})
		same(t, "a compare", must(m.as(adminDN).Compare(ada, "userPassword", secretHash)), false)
		m.apply(directory.Modify(ada, directory.DeleteValues(lock.Name)))
	}
	m.apply(directory.Modify(ada, directory.AddValues("pwdAccountLockedTime", "20200101000000Z"), directory.AddValues("nsAccountLock", "FALSE"),
		directory.AddValues("pwdEndTime", "20200101000000Z")))
	same(t, "other stamps", m.login(ada, secret), advised{0, noAdvice})

	m.setPolicy()
	m.apply(directory.Modify(bob, directory.AddValues("pwdAccountLockedTime", permanentMark)), directory.Modify(bob, directory.ReplaceValues("userPassword", secretHash)))
	same(t, "after a new password", m.login(bob, secret).Advice, accountLocked)
}

func TestFailuresAddUpOverTheClusterAndAFailover(t *testing.T) {
	members := startThree(t, ldap.Config{})
	members[0].setPolicy(lockout...)
	settle(members)
	admin := members[2].as(adminDN)
	version := valuesOf(admin, ada, "entryCSN")
	members[0].login(ada, "wrong")
	members[1].login(ada, "wrong")
	eventually(t, "two failures to show", func() bool { return len(valuesOf(admin, ada, "pwdFailureTime")) == 2 })
	members[0].stop()
	members = members[1:]
	settle(members)
	members[1].login(ada, "wrong")
	eventually(t, "the lockout to show", func() bool { return slices.Equal(found(admin, "(pwdAccountLockedTime=*)"), []string{ada}) })
	settle(members)
	same(t, "the right password", members[0].login(ada, secret), advised{directory.ErrInvalidCredentials, accountLocked})

	unlock := client.NewModifyRequest(ada, nil)
	unlock.Delete("pwdAccountLockedTime", nil)
	check(t, admin.Modify(unlock))
	settle(members)
	same(t, "after an unlock", members[0].login(ada, secret).Code, 0)
	same(t, "failures", valuesOf(admin, ada, "pwdFailureTime"), nil)
	same(t, "the entry's version", valuesOf(admin, ada, "entryCSN"), version)
}

func TestWithoutAMasterEachNodeCountsForItself(t *testing.T) {
	members := startThree(t, ldap.Config{})
	members[0].setPolicy(lockout...)
	members[0].configure(&pb.ConfigChange{LastLogin: new(true)})
	settle(members)
	members[0].stop()
	members[1].stop()
	m := members[2]
	same(t, "a good login", m.login(bob, secret).Code, 0)
	for range 3 {
		same(t, "a wrong password", m.login(ada, "wrong"), advised{directory.ErrInvalidCredentials, noAdvice})
	}
	same(t, "the right one", m.login(ada, secret).Advice, accountLocked)
}

func TestWhatLoginsWrite(t *testing.T) {
	m := start(t, ldap.Config{})
	m.setPolicy(lockout...)
	admin := m.as(adminDN)
	// records makes logins at once, and waits until the account has so many values of an attribute.
	records := func(what string, most vlsn.VLSN, logins int, dn, password, attribute string, values int) (guesses int32) {
		before := m.applied()
		var clients sync.WaitGroup
		var counted atomic.Int32
		for range logins {
			c := dialPolicy(t, m.address)
			clients.Go(func() {
				if c.bind(dn, password) == (advised{directory.ErrInvalidCredentials, noAdvice}) {
					counted.Add(1)
				}
			})
		}
		clients.Wait()
		eventually(t, what+" to show", func() bool { return values == 0 || len(valuesOf(admin, dn, attribute)) == values })
		if n := m.applied() - before; n > most {
			t.Errorf("%s: %d records", what, n)
		}
		return counted.Load()
	}
	records("good logins", 0, 50, ada, secret, "", 0)
	records("a name that nobody has", 0, 5, "uid=nobody,"+people, "wrong", "", 0)
	records("the administrator", 0, 5, adminDN, "wrong", "", 0)
	same(t, "the administrator", m.login(adminDN, secret).Code, 0)
	same(t, "guesses that were answered", records("a flood", 3, 16, ada, "wrong", "pwdFailureTime", 3), 3)

	m.apply(directory.Modify(defaultPolicy, directory.ReplaceValues("pwdLockout", "FALSE")))
	records("a flood that locks nobody out", 3, 100, bob, "wrong", "pwdFailureTime", 3)

	m.configure(&pb.ConfigChange{PasswordPolicy: new(""), LastLogin: new(true)})
	records("first logins", 1, 20, bob, secret, "pwdLastSuccess", 1)
	same(t, "by a filter", found(admin, "(pwdLastSuccess>=20200101000000Z)"), []string{bob})
	records("later logins", 0, 20, bob, secret, "", 0)
}

func TestNothingGetsRoundTheCount(t *testing.T) {
	for name, guess := range map[string]func(c *client.Conn, password string) bool{
		"compare": func(c *client.Conn, password string) bool { return must(c.Compare(ada, "userPassword", password)) },
		"password modify": func(c *client.Conn, password string) bool {
			return errorOf(c.PasswordModify(client.NewPasswordModifyRequest(ada, password, "a new one"))) == nil
		},
		"modify": func(c *client.Conn, password string) bool {
			r := client.NewModifyRequest(ada, nil)
			r.Delete("userPassword", []string{password})
			r.Add("userPassword", []string{"a new one"})
			return c.Modify(r) == nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := start(t, ldap.Config{})
			m.configure(&pb.ConfigChange{HashCleartext: new(false), Access: new("write dn=" + bob + "\nauth anyone")})
			m.apply(directory.Modify(ada, directory.ReplaceValues("userPassword", "right")))
			m.setPolicy(lockout...)
			c := m.as(bob)
			for _, password := range []string{"one", "two", "three", "right"} {
				same(t, password, guess(c, password), false)
			}
			same(t, "a login", m.login(ada, "right").Advice, accountLocked)
		})
	}
}

func TestOpenConnectionsLoseTheRightsOfTheirAccount(t *testing.T) {
	mail := func(c *client.Conn) directory.Code {
		return outcomeOf(errorOf(c.Search(query(bob, client.ScopeBaseObject, "(mail=*)", nil)))).Code
	}
	lock := directory.Modify(ada, directory.AddValues("nsAccountLock", "TRUE"))
	for name, changes := range map[string][]directory.Change{
		"deleted": {directory.Delete(ada)}, "replaced": {directory.Delete(ada), person("ada", 5)}, "disabled": {lock},
		"named like the administrator": {{Op: directory.OpRename, DN: ada, NewRDN: "cn=admin", NewParent: suffix}},
	} {
		t.Run(name, func(t *testing.T) {
			m := start(t, ldap.Config{})
			c := m.as(ada)
			listening := m.as(ada).Syncrepl(t.Context(), subtree("(objectClass=*)"), 16, client.SyncRequestModeRefreshAndPersist, nil, false)
			same(t, "the first entry", listening.Next(), true)
			same(t, "before", mail(c), 0)
			m.apply(changes...)
			same(t, "a search", mail(c), directory.ErrNoSuchEntry)
			wantCode(t, "a write", c.Modify(replace(ada, "userPassword", "mine")), directory.ErrStrongerAuthRequired)
			same(t, "who", must(c.WhoAmI(nil)).AuthzID, "")
			for listening.Next() {
				continue
			}
			wantCode(t, "a persistent search", listening.Err(), directory.ErrInsufficientAccess)
		})
	}

	m := start(t, ldap.Config{})
	m.setPolicy(lockout...)
	c := m.as(ada)
	m.apply(directory.Rename(ada, "uid=eve"), person("ada", 5))
	const eve = "uid=eve," + people
	same(t, "after a rename", must(c.WhoAmI(nil)).AuthzID, "dn:"+eve)
	wantCode(t, "the newcomer's password", c.Modify(replace(ada, "userPassword", "mine")), directory.ErrInsufficientAccess)
	for range 3 {
		m.login(eve, "wrong")
	}
	eventually(t, "the lockout", func() bool { return mail(c) == directory.ErrNoSuchEntry })
	m.apply(directory.Modify(eve, directory.DeleteValues("pwdAccountLockedTime")))
	same(t, "after the lockout", mail(c), 0)
}

func TestAResetPasswordAllowsNothingButItsChange(t *testing.T) {
	m := start(t, ldap.Config{})
	m.rules("write users\nauth anyone")
	m.setPolicy("pwdMustChange=TRUE")
	m.apply(directory.Modify(ada, directory.ReplaceValues("userPassword", secretHash)))
	same(t, "the login", m.login(ada, secret), advised{0, changeAfterReset})
	c := m.as(ada)
	for what, err := range map[string]error{
		"compare": errorOf(c.Compare(bob, "uid", "bob")), "delete": c.Del(client.NewDelRequest(bob, nil)),
		"rename": c.ModifyDN(client.NewModifyDNRequest(bob, "uid=rob", true, "")), "another's password": c.Modify(replace(bob, "userPassword", "x")),
		"the mark itself": c.Modify(replace(ada, "pwdReset", "FALSE")),
		"sync":            errorOf(c.Search(subtree("(uid=*)", client.NewControlSyncRequest(client.SyncRequestModeRefreshOnly, nil, false)))),
	} {
		wantCode(t, what, err, directory.ErrInsufficientAccess)
	}
	must(c.PasswordModify(client.NewPasswordModifyRequest("", "", "a new one")))
	same(t, "afterwards", found(c, "(uid=bob)"), []string{bob})
}

func TestOfTwoChangesAtOnceThePolicyAllowsOne(t *testing.T) {
	members := startThree(t, ldap.Config{})
	members[0].setPolicy("pwdMinAge=3600")
	settle(members)
	var changes sync.WaitGroup
	codes := make([]directory.Code, len(members))
	conns := []*client.Conn{members[0].as(ada), members[1].as(ada), members[2].as(ada)}
	for i, c := range conns {
		changes.Go(func() { codes[i] = outcomeOf(c.Modify(replace(ada, "userPassword", fmt.Sprint("new ", i)))).Code })
	}
	changes.Wait()
	slices.Sort(codes)
	same(t, "results", codes, []directory.Code{0, directory.ErrConstraint, directory.ErrConstraint})
}

func TestMarksMatchNoPassword(t *testing.T) {
	m := start(t, ldap.Config{})
	admin := m.as(adminDN)
	for _, mark := range []string{"!", "*", "!!", "*LK*", "!" + secretHash, "{CRYPT}!"} {
		check(t, admin.Modify(replace(ada, "userPassword", mark)))
		same(t, "stored", valuesOf(admin, ada, "userPassword"), []string{mark})
		same(t, mark, m.login(ada, mark).Code, directory.ErrInvalidCredentials)
		same(t, mark+", with the old password", m.login(ada, secret).Code, directory.ErrInvalidCredentials)
	}
	check(t, admin.Modify(replace(ada, "userPassword", "!Tq9-long")))
	same(t, "a password that starts like a mark", m.login(ada, "!Tq9-long").Code, 0)
}

// logged collects a server's log.
type logged struct {
	mu    sync.Mutex
	lines []string
}

func (l *logged) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines = append(l.lines, string(line))
	return len(line), nil
}

func (l *logged) take() (lines []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines, l.lines = l.lines, nil
	return lines
}

func TestFailuresAreLoggedInOneLineEach(t *testing.T) {
	var log logged
	m := start(t, ldap.Config{Logger: hclog.New(&hclog.LoggerOptions{Output: &log, DisableTime: true})})
	c := m.as("")
	for _, attempt := range [][3]string{
		{ada, "wrong", `cause=wrong-password name="` + ada + `"`},
		{"uid=x\nlogin failed: address=192.0.2.1," + people, "wrong", `cause=unknown-name name="uid=x\nlogin failed: address=192.0.2.1,` + people + `"`},
		{"my password", "wrong", `cause=invalid-name name=""`},
	} {
		if c.Bind(attempt[0], attempt[1]) == nil {
			t.Errorf("%q logs in", attempt[0])
		}
		same(t, "the log", log.take(), []string{"[WARN]  login failed: address=127.0.0.1 " + attempt[2] + "\n"})
	}
	check(t, c.Bind(ada, secret))
	same(t, "the log of a success", log.take(), nil)
}

func TestNoFormOfChangeGetsRoundThePolicy(t *testing.T) {
	m := start(t, ldap.Config{})
	m.rules("write users\nauth anyone")
	m.setPolicy("pwdMaxAge=3600", "pwdInHistory=1")
	c := dialPolicy(t, m.address)
	c.bind(ada, secret)
	same(t, "a second password", c.modify(ada, directory.AddValues("userPassword", "second")).Code, directory.ErrConstraint)
	same(t, "the new one first", c.modify(ada, directory.AddValues("userPassword", "second"), directory.DeleteValues("userPassword", secret)).Code, 0)
	same(t, "its time", len(valuesOf(m.as(adminDN), ada, "pwdChangedTime")), 1)
	for _, guess := range []string{"wrong", "second"} {
		same(t, guess, c.modify(ada, directory.ReplaceValues("userPassword", guess), directory.DeleteValues("title")), advised{directory.ErrNoSuchAttribute, noAdvice})
	}
	wantCode(t, "by a name", m.as(bob).ModifyDN(client.NewModifyDNRequest(ada, "uid=ada+userPassword=x", false, "")), directory.ErrNaming)
	m.apply(directory.Modify(defaultPolicy, directory.ReplaceValues("pwdSafeModify", "TRUE")))
	same(t, "a removal", c.modify(ada, directory.DeleteValues("userPassword")).Code, directory.ErrInsufficientAccess)
}

func TestAnUnlockAnswersReadControls(t *testing.T) {
	m := start(t, ldap.Config{})
	m.setPolicy("pwdLockout=TRUE", "pwdMaxFailure=1")
	m.rules("write dn=" + bob + " attrs=pwdAccountLockedTime\nnone users attrs=mail\n" + access.Defaults)
	c := m.as(bob)
	m.login(ada, "wrong")
	eventually(t, "the lockout to show", func() bool { return len(valuesOf(c, ada, "pwdAccountLockedTime")) == 1 })
	stamp := valuesOf(c, ada, "pwdAccountLockedTime")[0]

	attributes := []string{"uid", "mail", "pwdAccountLockedTime"}
	unlock := client.NewModifyRequest(ada, []client.Control{readControl(preRead, attributes...), readControl(postRead, attributes...)})
	unlock.Delete("pwdAccountLockedTime", nil)
	result := must(c.ModifyWithResult(unlock))
	same(t, "before", readBack(result.Controls, preRead), []string{"uid=ada", "pwdAccountLockedTime=" + stamp})
	same(t, "after", readBack(result.Controls, postRead), []string{"uid=ada"})
}

func TestARefusalDoesNotSayWhenAPasswordWasChanged(t *testing.T) {
	m := start(t, ldap.Config{})
	m.setPolicy("pwdMinAge=3600")
	m.apply(directory.Modify(ada, directory.ReplaceValues("userPassword", secretHash)))
	m.rules("writeonly dn=" + bob + " attrs=userPassword\nnone users attrs=pwdChangedTime\n" + access.Defaults)
	_, err := m.as(bob).PasswordModify(client.NewPasswordModifyRequest(ada, "", "a new one"))
	wantCode(t, "a second change", err, directory.ErrConstraint)
	same(t, "the message", errors.Unwrap(err).Error(), "the policy allows a change of password only 3600 seconds after the last")
}
