package env_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/restore"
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
	backup, err := os.ReadFile(filepath.Join(release, "backup"))
	must(t, err)
	f, err := folder.Open(nil, dir)
	must(t, err)
	_, err = node.Restore(f, service.Machines, node.Source{Fetch: func(s restore.Staging) (restore.Point, error) {
		return restore.Unpack(bytes.NewReader(backup), s, nil)
	}})
	must(t, err)
	_, err = node.Recover(f, service.Machines, service.NoteLoss, func(node.Recovery) (node.Verdict, error) { return node.Supersede, nil })
	must(t, errors.Join(err, f.Close()))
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
	return text.String()
}
