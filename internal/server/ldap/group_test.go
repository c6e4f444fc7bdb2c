package ldap_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/ldap"
	pb "github.com/repnode/repnode/proto"
)

// startThree returns three voters, the master first.
func startThree(t testing.TB, config ldap.Config) []*member {
	hub := new(transport.Hub)
	members := []*member{join(t, hub, "n1", config), join(t, hub, "n2", config, "n1"), join(t, hub, "n3", config, "n1")}
	for _, m := range members {
		eventually(t, "three voters", func() bool {
			all := must(m.service.Status(t.Context())).GetMembers()
			return len(all) == 3 && !slices.ContainsFunc(all, func(s *pb.MemberStatus) bool { return s.GetRole() != "voter" })
		})
	}
	members[2].populate()
	var master int
	eventually(t, "a master", func() bool {
		master = slices.IndexFunc(members, (*member).isMaster)
		return master >= 0
	})
	members[0], members[master] = members[master], members[0]
	return members
}

func (m *member) isMaster() bool {
	role, _ := m.service.Node().Role()
	return role.IsMaster
}

func TestWritesWaitOutAFailoverAndApplyOnce(t *testing.T) {
	members := startThree(t, ldap.Config{})
	c := members[1].as(adminDN)
	const writes = 200
	stopped := make(chan struct{})
	for i := range writes {
		switch i {
		case writes / 4:
			go func() {
				defer close(stopped)
				members[0].stop()
			}()
		case writes / 2:
			<-stopped
		}
		r := client.NewModifyRequest(ada, nil)
		r.Increment("uidNumber", "1")
		check(t, c.Modify(r))
		same(t, "read after write", valuesOf(c, ada, "uidNumber"), []string{fmt.Sprint(1002 + i)})
	}
	same(t, "memberOf on another member", valuesOf(members[2].as(bob), ada, "memberOf"), []string{staff})
}

func TestWithoutAMasterOnlyWritesFail(t *testing.T) {
	members := startThree(t, ldap.Config{Limits: ldap.Limits{MasterTimeout: time.Second}})
	last := members[2]
	last.apply(directory.Modify(ada, directory.ReplaceValues("sn", "Lovelace")))
	members[1].stop()
	members[0].stop()

	c := last.as(ada)
	same(t, "search", found(c, "(sn=lovelace)"), []string{ada})
	wantCode(t, "write", c.Modify(replace(ada, "userPassword", secretHash)), directory.ErrUnavailable)
	wantCode(t, "write with an assertion", c.Modify(replace(ada, "userPassword", secretHash, assertion("(uid=ada)"))), directory.ErrUnavailable)
}
