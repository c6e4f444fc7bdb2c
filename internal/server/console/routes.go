package console

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"sync"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/service/ticket"
)

// page is a URL with what can be done there. A form posts to its own page, so that a refusal can be shown beside what was typed.
type page struct {
	path string
	// needs, unless it is nil, says who may open the page. It only spares people what they could not use: the guard judges each read and write.
	needs func(rights) bool
	show  func(*visit) error
	// actions are by the form's field "do".
	actions map[string]action
}

// action returns where to go next, or "" to show the page again with its result.
type action func(*visit) (next string, _ error)

// rights says which parts of the console are of use to somebody.
type rights struct {
	People, Groups, Apps bool
	// All is set for those who may do everything with every entry. The history and the cluster's state
	// know of no access rules, so for them this is the check that counts.
	All bool
}

func managesAll(r rights) bool { return r.All }

func pages() []page {
	type do = map[string]action
	addsPeople, addsApps := func(r rights) bool { return r.People }, func(r rights) bool { return r.Apps }
	return []page{
		{"/{$}", nil, (*visit).showFront, nil},
		{"/me", nil, (*visit).showMe, nil},
		{passwordPath, nil, (*visit).showPassword, do{"change": (*visit).changePassword}},
		{"/people", nil, (*visit).showPeople, nil},
		{"/people/new", addsPeople, (*visit).showNewPerson, do{"add": (*visit).addPerson}},
		{importPath, addsPeople, (*visit).showImport, do{"preview": (*visit).previewImport, "import": (*visit).runImport}},
		{"/people/export", addsPeople, (*visit).sendExport, nil},
		{"/person", nil, (*visit).showPerson, do{
			"save": (*visit).save, "invite": (*visit).invite, "add-key": (*visit).addKey, "remove-key": (*visit).removeKey,
			"join": (*visit).join, "leave": (*visit).leave, "posix": (*visit).makePosix, "delete": deleting("/people"),
			"disable": onEntry((*people.Book).Disable, "disabled"), "enable": onEntry((*people.Book).Enable, "enabled"), "unlock": onEntry((*people.Book).Unlock, "unlocked"),
		}},
		{"/groups", nil, (*visit).showGroups, do{"add": (*visit).addGroup}},
		{"/group", nil, (*visit).showGroup, do{"save": (*visit).save, "add": (*visit).addMembers, "remove": (*visit).removeMember, "delete": deleting("/groups")}},
		{"/suggest", nil, (*visit).sendSuggestions, nil},
		{"/apps", addsApps, (*visit).showApps, do{"add": (*visit).addApp}},
		{"/app", addsApps, (*visit).showApp, do{"renew": (*visit).renewAppPassword, "delete": deleting("/apps")}},
		{"/tree", nil, (*visit).showTree, do{"move": (*visit).move, "delete": deleting("")}},
		{"/tree/edit", nil, (*visit).showEditor, do{"save": (*visit).save}},
		{"/tree/new", nil, (*visit).showNewEntry, do{"add": (*visit).addEntry}},
		{"/history", managesAll, (*visit).showHistory, nil},
		{"/undo", managesAll, (*visit).showUndo, do{"undo": (*visit).undo}},
		{"/deleted", managesAll, (*visit).showDeleted, do{"undelete": (*visit).undelete}},
	}
}

func (s *Server) routes() http.Handler {
	routes := http.NewServeMux()
	for _, p := range pages() {
		handler := s.confidential(func(v *visit) error { return v.serve(p) })
		if routes.Handle("GET "+p.path, handler); p.actions != nil {
			routes.Handle("POST "+p.path, handler)
		}
	}
	routes.Handle("GET /login", s.confidential((*visit).showLogin))
	routes.Handle("POST /login", s.confidential((*visit).logIn))
	routes.Handle("POST /logout", s.confidential((*visit).logOut))
	routes.Handle("GET "+ticket.InvitePath+"{ticket}", s.confidential((*visit).showInvitation))
	routes.Handle("POST "+ticket.InvitePath+"{ticket}", s.confidential((*visit).acceptInvitation))
	routes.HandleFunc("GET /assets/{name}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", assetsTag())
		http.ServeFileFS(w, r, assets, path.Join("assets", path.Base(r.PathValue("name"))))
	})
	routes.Handle("/", s.public(func(*visit) error { return directory.ErrNoSuchEntry.Errorf("there is no such page") }))
	return routes
}

// assetsTag changes with the assets, so that a browser keeps them until an upgrade.
var assetsTag = sync.OnceValue(func() string {
	sum := sha256.New()
	files, _ := fs.Glob(assets, "assets/*") // They are built in.
	for _, name := range files {
		content, _ := assets.ReadFile(name)
		sum.Write(content)
	}
	return fmt.Sprintf(`"%x"`, sum.Sum(nil)[:8])
})
