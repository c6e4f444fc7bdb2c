package console_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

// undoOfLast returns the page that undoes the newest transaction of the history.
func (s *site) undoOfLast() (page string) {
	s.must(s.Client().History(s.t.Context(), "", service.HistoryFilter{}, service.Consistency{Linearizable: true}, func(r *pb.HistoryResponse) error {
		for _, revision := range r.GetRevisions() {
			page = "/undo?token=" + revision.GetToken()
		}
		return nil
	}))
	return page
}

var pressUndo = url.Values{"do": {"undo"}}

func TestOnlyTheAdministratorUndoesAccessRules(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	root, desk := s.as("root"), s.as("desk")
	rules := "auth anonymous attrs=secrets\nmanage dn=" + dnOf("root") + "\n"
	s.configure(&api.ConfigChange{Access: new(rules + "manage dn=" + dnOf("desk"))})
	s.configure(&api.ConfigChange{Access: new(rules)})
	undo := s.undoOfLast()
	root.post(undo, pressUndo).want(http.StatusForbidden, "Only the administrator")
	desk.get("/history").want(http.StatusForbidden)
	s.as("admin").post(undo, pressUndo).want(http.StatusOK, "is undone")
	desk.get("/history").want(http.StatusOK)

	s.Master().Write(directory.Delete(dnOf("desk")))
	root.post(s.undoOfLast(), pressUndo).want(http.StatusOK, "is undone")
	s.as("desk").get("/history").want(http.StatusOK)
}

func TestNobodyUndoesTheirOwnLocks(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1)
	const end = "29990101000000Z"
	s.set(dnOf("root"), "pwdEndTime", end)
	undo, root := s.undoOfLast(), s.as("root")
	root.post(undo, pressUndo).want(http.StatusForbidden, "pwdEndTime")
	if got := s.value(dnOf("root"), "pwdEndTime"); got != end {
		t.Errorf("pwdEndTime is %q", got)
	}
	for dn, a := range map[string]directory.Attribute{dnOf("root"): directory.Attr("title", "Buyer"), dnOf("ada"): directory.Attr("pwdEndTime", end)} {
		s.set(dn, a.Name, a.Values...)
		root.post(s.undoOfLast(), pressUndo).want(http.StatusOK, "is undone")
	}
	s.add("other", "admins")
	s.as("other").post(undo, pressUndo).want(http.StatusOK, "is undone")
}
