package link_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

func TestOlderCSNs(t *testing.T) {
	t.Parallel()
	p := slapdWith(t, slapdtest.Config{Global: syncprovModule, Database: syncprov}, map[string]string{
		"cn=2.1": "2003010215:04:05Z#0x0001#0#0000", "cn=2.3": "20060102150405Z#000001#00#000000",
	})
	for _, mode := range []env.LinkMode{env.LinkPersist, env.LinkPoll} {
		s := newSite(t, 0)
		s.follow("p", p, inRounds, func(l *env.Link) { l.Mode = mode })
		grouptest.Eventually(t, "the first refresh", func() bool { return s.has("cn=2.1") && s.problems() == "" })
		if got := s.entry("cn=2.3").Value("entryCSN"); got != "20060102150405.000000Z#000001#000#000000" {
			t.Errorf("the CSN is %q", got)
		}
		if found := s.verifyLink(); len(found) > 0 {
			t.Error(found)
		}
	}
}

func TestTimesGoByTheClock(t *testing.T) {
	t.Parallel()
	future := time.Now().UTC().AddDate(10, 0, 0).Format("20060102150405.000000Z") + "#000000#000#000000"
	p := slapdWith(t, slapdtest.Config{Global: syncprovModule, Database: syncprov}, map[string]string{"cn=ahead": future})
	for _, level := range []int{1, 2} {
		s := newSiteOf(t, 0, level, func(c *env.Config) { c.MaxLevel = level })
		s.follow("p", p)
		s.awaitFollowing("p")
		must(t, s.Master().RemoveLink(grouptest.Context(t), "p"))
		old := pull(t, s.urls()[0], asks{}).cookie
		s.write(add("cn=new"), set("cn=ahead", "changed"), add("cn=passing"), del("cn=passing"))
		tomorrow := time.Now().UTC().AddDate(0, 0, 1).Format("20060102150405Z")
		for _, stamp := range []string{s.entry("cn=new").Value("createTimestamp"), s.entry("cn=ahead").Value("modifyTimestamp")} {
			// Level 1 has no place in a record for the time.
			if (stamp > tomorrow) != (level == 1) || s.entry("cn=new").Value("entryCSN") <= future {
				t.Errorf("at level %d a timestamp is %s, in %v", level, stamp, s.entry("cn=new"))
			}
		}
		if s.Verify(); level == 2 {
			expireAll(s, old)
		}
	}
}

// slapdWith starts a slapd whose entries have given CSNs.
func slapdWith(t *testing.T, config slapdtest.Config, csns map[string]string) *slapd {
	p, text := &slapd{slapdtest.Start(t, config), t}, "dn: "+suffix+"\nobjectClass: domain\n\n"
	for rdn, at := range csns {
		text += fmt.Sprintf("dn: %s\nobjectClass: device\nentryCSN: %s\n\n", dn(rdn), at)
	}
	p.Load(text)
	return p
}
