package env_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/search"
)

var describe = flag.Bool("describe", false, "write the content.txt of a format that has none yet")

// TestWhatEarlierReleasesStoredOpensWhole opens each release's data folder and backup.
// Those files are never written again: if this fails, the code needs a migration.
func TestWhatEarlierReleasesStoredOpensWhole(t *testing.T) {
	releases, _ := filepath.Glob("testdata/format-*")
	if len(releases) == 0 {
		t.Fatal("no stored formats")
	}
	for _, release := range releases {
		path := filepath.Join(release, "content.txt")
		if _, err := os.Stat(path); *describe && errors.Is(err, os.ErrNotExist) {
			dir := filepath.Join(t.TempDir(), "n1")
			copyFolder(t, release, dir)
			must(t, os.WriteFile(path, []byte(content(t, dir)), 0o644))
		}
		want, err := os.ReadFile(path)
		must(t, err)
		for name, fill := range map[string]func(*testing.T, string, string){"folder": copyFolder, "backup": restoreBackup} {
			t.Run(release+"/"+name, func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "n1")
				fill(t, release, dir)
				if diff := cmp.Diff(string(want), content(t, dir)); diff != "" {
					t.Error(diff)
				}
			})
		}
	}
}

func copyFolder(t *testing.T, release, dir string) {
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join(release, "folder"))))
}

func restoreBackup(t *testing.T, release, dir string) {
	grouptest.Restore(t, filepath.Join(release, "backup"), dir)
}

// content runs a node on a folder, and then describes all that its store holds.
func content(t *testing.T, dir string) string {
	ctx := grouptest.Context(t)
	member, err := env.Open(ctx, env.Config{Dir: dir, Name: "n1"})
	must(t, err)
	var text strings.Builder
	out := ldif.NewWriter(&text)
	for _, entry := range grouptest.Collect(t, member.Search(ctx, directory.Query{Filter: "(teaGrade=FTGFOP)", Attributes: []string{"memberOf"}}, env.Linearizable())) {
		must(t, out.WriteEntry(entry))
	}
	past := describePast(t, member)
	status, err := member.Status(ctx)
	must(t, errors.Join(err, member.Close()))

	stores, _ := filepath.Glob(filepath.Join(dir, "data-*", "store-*"))
	opened, err := store.Open(stores[len(stores)-1], store.Options{})
	must(t, err)
	defer func() { must(t, opened.Close()) }()
	view, err := opened.View()
	must(t, err)
	defer view.Close()
	for _, entry := range grouptest.Collect(t, view.Export(ctx)) {
		must(t, out.WriteEntry(entry))
	}
	must(t, out.Flush())
	problems, err := view.CheckIndexes(ctx)
	settings := view.Settings()
	fmt.Fprintf(&text, "index problems %q, %v\ncontextCSN %v\nsuffix %s, SID %d, administrator %s\naccess %q\n",
		problems, err, view.ContextCSN(), settings.Suffix, settings.SID, settings.AdminPassword, settings.Access)
	for _, definition := range settings.Schema {
		fmt.Fprintln(&text, "schema", definition)
	}
	for _, index := range settings.Indexes {
		fmt.Fprintln(&text, "index", index.Attribute, index.Substrings)
	}
	for _, link := range status.Links {
		fmt.Fprintln(&text, "link", link.Name, link.URLs, link.BindDN, link.Base, link.Mode, link.State, link.Position)
	}
	for _, digest := range grouptest.Collect(t, view.Digests(ctx)) {
		if strings.HasPrefix(digest.Name, "tombstone") {
			fmt.Fprintln(&text, digest.Name)
		}
	}
	return text.String() + past + describeSafeguards(t, view)
}

// describePast lists the history, if there is one, and the entries just after its first transaction.
func describePast(t *testing.T, member *env.Env) string {
	ctx := grouptest.Context(t)
	if _, err := member.HistoryStart(ctx); errors.Is(err, env.ErrNoHistory) {
		return ""
	}
	var text strings.Builder
	revisions := grouptest.Collect(t, member.History(ctx, "", env.Selection{Base: "dc=example,dc=com"}))
	for _, r := range revisions {
		fmt.Fprintf(&text, "history %s %s %s %q by %s, undoes %t: %v\n", r.Time.UTC().Format(time.RFC3339Nano), r.Op, r.DN, r.NewDN, r.Author, r.Undoes != "", r.Differences)
	}
	for _, entry := range grouptest.Collect(t, member.Search(ctx, directory.Query{Attributes: []string{"memberOf"}}, env.AtToken(revisions[0].Token))) {
		fmt.Fprintf(&text, "at first %s %q\n", entry.DN, entry.Values("memberOf"))
	}
	return text.String()
}

// describeSafeguards lists what only a directory that has had "repnode init" holds, down to when merged values were written.
func describeSafeguards(t *testing.T, view *store.View) string {
	c := view.Catalog()
	if !c.Initialized() {
		return ""
	}
	var text strings.Builder
	guards := c.Safeguards()
	fmt.Fprintf(&text, "references %q, policy %s, last login %t, nested %t, dynamic %t\n",
		guards.GetReferences(), guards.GetPasswordPolicy(), guards.GetLastLogin(), guards.GetNestedGroups(), guards.GetDynamicGroups())
	for _, rule := range guards.GetUnique() {
		fmt.Fprintln(&text, "unique", rule.GetAttribute(), rule.GetBase())
	}
	fmt.Fprintf(&text, "history %v, %d bytes; next uidNumber %d; console key %x; declined %q\n", c.KeepHistory(), c.HistoryLimit(), c.NextUIDNumber(), c.ConsoleKey(), c.Declined())
	merging, err := view.Feed(feed.Query{Selection: search.Selection{Base: c.Suffix()}, Peer: true, Merges: true})
	must(t, err)
	var marks []string
	must(t, merging.All(grouptest.Context(t), nil, func(change feed.Change) error {
		for _, attribute := range change.Marks.GetAttributes() {
			for _, value := range attribute.GetValues() {
				marks = append(marks, fmt.Sprintf("mark %s: %s %q at %s, removed %t\n", change.Entry.DN, attribute.GetName(), value.GetValue(), value.GetCsn(), value.GetRemoved()))
			}
		}
		return nil
	}))
	slices.Sort(marks)
	return text.String() + strings.Join(marks, "")
}

// TestAStoredWitnessKeepsItsLog has no fixture of format 1, which had no witnesses.
func TestAStoredWitnessKeepsItsLog(t *testing.T) {
	folders, _ := filepath.Glob("testdata/format-*/witness")
	if len(folders) == 0 {
		t.Fatal("no stored witnesses")
	}
	for _, stored := range folders {
		dir := filepath.Join(t.TempDir(), "witness")
		must(t, os.CopyFS(dir, os.DirFS(stored)))
		witness, err := env.Open(grouptest.Context(t), env.Config{Dir: dir, Name: "witness", Witness: true, Network: new(env.Network)})
		must(t, err)
		status, err := witness.Status(grouptest.Context(t))
		must(t, errors.Join(err, witness.Close()))
		want, err := os.ReadFile(stored + ".txt")
		must(t, err)
		got := ""
		for _, m := range status.Members {
			if m.Reachable {
				got += fmt.Sprintln(m.Name, m.Role, m.LastVLSN)
			}
		}
		if got != string(want) {
			t.Errorf("%s holds %q, want %q", stored, got, want)
		}
	}
}
