package console_test

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/service/people"
)

// BenchmarkPages loads pages in a small directory and in a large one, each with a group of everybody.
func BenchmarkPages(b *testing.B) {
	for _, size := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			s := startSite(b, 1, func(c *env.Config) { c.Logger = hclog.NewNullLogger() })
			_, err := s.book().AddGroup(b.Context(), "everybody", "", false, nil)
			s.must(err)
			sheet := []string{"uid,name,mail"}
			for i := range size {
				sheet = append(sheet, fmt.Sprintf("user%d,Given%d Family%[1]d,user%[1]d@example.com", i, i%997))
			}
			began := time.Now()
			plan, err := s.book().PlanImport(b.Context(), strings.NewReader(strings.Join(sheet, "\n")), people.ImportOptions{Groups: []string{"everybody"}, Posix: true})
			s.must(err)
			s.must(plan.Run(b.Context(), func(_, _ int) {}))
			b.Logf("the import took %v", time.Since(began))
			root, desk, everybody := s.as("root"), s.as("desk"), about("/group", groupDN("everybody"))
			grouptest.Eventually(b, "the check-up", func() bool { return strings.Contains(root.get("/").body, "backup") })
			page := func(name string, u *user, target string) {
				b.Run(name, func(b *testing.B) {
					for b.Loop() {
						u.get(target).want(http.StatusOK)
					}
				})
			}
			for pair := range slices.Chunk([]string{
				"people", "/people", "search", "/people?q=family777", "search-common", "/people?q=example", "suggest", "/suggest?q=user77", "person", about("/person", dnOf("user777")),
				"groups", "/groups", "group", everybody, "group-search", everybody + "&q=user777", "tree", about("/tree", "ou=people,"+suffix), "group-entry", about("/tree", groupDN("everybody")),
			}, 2) {
				page(pair[0], root, pair[1])
				page(pair[0]+"-by-helpdesk", desk, pair[1])
			}
			for _, target := range []string{"history", "deleted", ""} {
				page(cmp.Or(target, "front"), root, "/"+target)
			}
			b.Run("join-and-leave", func(b *testing.B) {
				for b.Loop() {
					for _, do := range []string{"join", "leave"} {
						desk.post(about("/person", dnOf("ada")), url.Values{"do": {do}, "group": {"everybody"}}).want(http.StatusOK)
					}
				}
			})
		})
	}
}
