package engine_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/repnode/repnode/engine"
	"github.com/repnode/repnode/internal/check/grouptest"
)

var newFormat = flag.Int("store-format", 0, "first write testdata/format-N, which must not exist")

// storedCommands is how many commands each stored folder and backup has had. The last has the request ID "last".
const storedCommands = 11

// TestWhatEarlierReleasesStoredOpensWhole opens each release's data folders and backups.
// Those files are never written again: if this fails, the code needs a migration.
func TestWhatEarlierReleasesStoredOpensWhole(t *testing.T) {
	for form, onDisk := range map[string]bool{"memory": false, "disk": true} {
		if *newFormat > 0 {
			storeFormat(t, filepath.Join("testdata", fmt.Sprint("format-", *newFormat), form), onDisk)
		}
		releases, _ := filepath.Glob("testdata/format-*/" + form)
		if len(releases) == 0 {
			t.Fatal("no stored formats")
		}
		for _, release := range releases {
			for name, fill := range map[string]func(*testing.T, string, string){"folder": copyFolder, "backup": restoreBackup} {
				t.Run(release+"/"+name, func(t *testing.T) {
					m := alone(t, filepath.Join(t.TempDir(), "n1"), onDisk)
					fill(t, release, m.config.Dir)
					m.start()
					if again := m.propose("tea", engine.WithRequestID("last")); string(again.Value) != fmt.Sprint(storedCommands) {
						t.Errorf("the last command's result is now %q", again.Value)
					}
					m.cluster.wantCount(storedCommands)
				})
			}
		}
	}
}

// alone returns a stopped node that has no socket.
func alone(t *testing.T, dir string, onDisk bool) *member {
	m := &member{cluster: &cluster{t: t, onDisk: onDisk}, config: engine.Config{Dir: dir, Name: "n1", Application: "counter", Level: 2}}
	m.cluster.nodes = []*member{m}
	t.Cleanup(m.stop)
	return m
}

func storeFormat(t *testing.T, release string, onDisk bool) {
	must(t, errors.Join(os.MkdirAll(filepath.Dir(release), 0o755), os.Mkdir(release, 0o755)))
	m := alone(t, filepath.Join(release, "folder"), onDisk)
	m.config.Bootstrap = true
	m.start()
	m.fill(storedCommands - 1)
	m.propose("tea", engine.WithRequestID("last"))
	must(t, m.Backup(grouptest.Context(t), filepath.Join(release, "backup")))
	m.stop()
	must(t, filepath.WalkDir(release, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == "LOCK" || entry.Name() == "RESERVE") {
			return os.Remove(path)
		}
		return err
	}))
}

func copyFolder(t *testing.T, release, dir string) {
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join(release, "folder"))))
}

func restoreBackup(t *testing.T, release, dir string) {
	grouptest.Restore(t, filepath.Join(release, "backup"), dir)
}
