package link_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/server/api"
	pb "github.com/repnode/repnode/proto"
)

// verifyLink returns the findings about the link p.
func (s *site) verifyLink() (findings []string) {
	s.t.Helper()
	must(s.t, s.Client().VerifyLink(grouptest.Context(s.t), "p", func(r *api.VerifyLinkResponse) {
		for _, f := range r.Findings {
			findings = append(findings, strings.ReplaceAll(fmt.Sprintf("%s%s: %s", map[bool]string{true: "warning: "}[f.Warning], f.Dn, f.Text), ","+suffix, ""))
		}
	}))
	slices.Sort(findings)
	return findings
}

func (s *site) wantFindings(want ...string) {
	s.t.Helper()
	if diff := cmp.Diff(want, s.verifyLink()); diff != "" {
		s.t.Error(diff)
	}
}

func TestVerifyComparesContent(t *testing.T) {
	t.Parallel()
	p := newSlapd(t, syncprovModule+"moduleload refint\nmoduleload memberof", syncprov+"overlay memberof\noverlay refint\nrefint_attributes member\n")
	plain, repairing := newSite(t, 0), newSite(t, 0)
	p.write(append(tree("cn=x", "cn=y", "cn=z", "ou=a", "cn=1,ou=a"), team("cn=x", "cn=y", "cn=z"))...)
	repairing.set(env.DefaultReferences())
	for _, s := range []*site{plain, repairing} {
		s.follow("p", p)
		s.awaitFollowing("p")
		s.wantFindings()
	}
	p.write(del("cn=x"), rename("cn=y", "cn=w"))
	repairing.wantFindings()
	plain.wantFindings("cn=g: member differs (values only at the provider: 1; only here: 2)", "warning: cn=w: memberOf differs (values only at the provider: 1; only here: 0)")

	repairing.pause("p")
	p.write(add("cn=new"), del("cn=w"), rename("ou=a", "ou=b"), modify("cn=z", "description", "secret"), modify("cn=g", "member", dn("cn=z")))
	repairing.wantFindings("cn=1,ou=b: here it is cn=1,ou=a", "cn=g: member differs (values only at the provider: 0; only here: 1)",
		"cn=new: it is missing here", "cn=w: the provider lacks it", "cn=z: description differs (values only at the provider: 1; only here: 0)",
		"ou=b: here it is ou=a; ou differs (values only at the provider: 1; only here: 1)")
}

func TestVerifyNamesAMissingBase(t *testing.T) {
	t.Parallel()
	p, s := newSite(t, 1), newSite(t, 0)
	s.follow("p", p)
	if err := s.Client().VerifyLink(grouptest.Context(t), "p", func(*api.VerifyLinkResponse) {}); !strings.Contains(fmt.Sprint(err), "the provider has no "+suffix) {
		t.Errorf("got %v", err)
	}
}

func TestVerifySeesWhatTheBindNameSees(t *testing.T) {
	t.Parallel()
	p, c := newSite(t, 1), newSite(t, 0)
	p.set(env.DynamicGroups(true), env.LastLogin(true))
	dynamic := directory.Add(dn("cn=all"), directory.Attr("objectClass", "groupOfURLs"), directory.Attr("memberURL", "ldap:///"+suffix+"??one"))
	p.write(append(tree("ou=hidden"), account("cn=link"), dynamic)...)
	p.configure(&pb.ConfigChange{Access: new("auth anonymous\nnone users subtree=" + dn("ou=hidden") + "\nread users")})
	c.follow("p", p, boundAs("cn=link"))
	c.awaitWarned("dynamic groups have come", true)
	c.wantFindings()
	if err := c.Client().VerifyLink(grouptest.Context(t), "q", nil); err == nil || !strings.Contains(err.Error(), "there is no link") {
		t.Errorf("an unknown link gives %v", err)
	}
	p.write(del("cn=link"))
	if err := c.Client().VerifyLink(grouptest.Context(t), "p", nil); err == nil || !strings.Contains(err.Error(), "bind as") {
		t.Errorf("a refused bind gives %v", err)
	}
}

func TestVerifyWhileWritesGoOn(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
	p.write(tree("ou=a0", "cn=child,ou=a0")...)
	c.follow("p", p)
	c.awaitFollowing("p")
	ctx, stop := context.WithCancel(t.Context())
	var writing sync.WaitGroup
	writing.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			p.write(add(fmt.Sprint("cn=", i)), add(fmt.Sprint("cn=passing", i)), set("", fmt.Sprint(i)),
				rename(fmt.Sprint("ou=a", i), fmt.Sprint("ou=a", i+1)), del(fmt.Sprint("cn=passing", i)))
		}
	})
	defer writing.Wait()
	defer stop()
	for _, finding := range c.verifyLink() {
		if !strings.HasPrefix(finding, "warning") {
			t.Error(finding)
		}
	}
}

// An edit of the stopped database, which keeps the CSN, stands in for a refint that is far behind.
func TestReferencesThatSlapdUpdatesLate(t *testing.T) {
	effort.Long(t)
	t.Parallel()
	p, c := newSlapd(t, syncprovModule, syncprov), newSite(t, 0)
	p.write(append(tree("cn=x", "cn=y", "cn=z"), team("cn=x", "cn=y", "cn=z"))...)
	c.set(env.DefaultReferences())
	c.follow("p", p)
	c.awaitFollowing("p")
	p.write(del("cn=x"), rename("cn=y", "cn=w"))
	c.awaitMembers("cn=w", "cn=z")
	c.wantFindings("warning: cn=g: only the provider still has references to entries that do not exist: member differs (values only at the provider: 2; only here: 1)")
	p.write(set("cn=g", "brings the old names back"))
	c.awaitMembers("cn=x", "cn=y", "cn=z")

	p.Configure(slapdtest.Config{Database: "lastmod off"})
	p.Edit("dn: " + dn("cn=g") + "\nchangetype: modify\nreplace: member\nmember: " + dn("cn=w") + "\nmember: " + dn("cn=z") + "\n")
	p.Configure(slapdtest.Config{Global: syncprovModule, Database: syncprov})
	p.Restart()
	c.awaitMembers("cn=w", "cn=z")
	c.wantFindings()
	c.Verify()
}
