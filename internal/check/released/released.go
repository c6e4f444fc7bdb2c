// Package released builds the last release from the project's git history, as a peer for tests.
package released

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// commit is the release that has level 1.
const commit = "7af57d54ba091ecf393d4e55061bc604723e6290"

// Build returns the path of the released repnode command. Without git or the
// history it skips the test, or under CI=true fails it.
func Build(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	archive, program := filepath.Join(dir, "source.tar"), filepath.Join(dir, "released-repnode")
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err == nil {
		err = exec.Command("git", "-C", strings.TrimSpace(string(top)), "archive", "-o", archive, commit).Run()
	}
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("git has no commit %s: %v", commit, err)
	} else if err != nil {
		t.Skipf("it needs a git clone with the commit %s: %v", commit, err)
	}
	for _, step := range [][]string{{"tar", "-xf", archive}, {"go", "build", "-buildvcs=false", "-o", program, "./cmd/repnode"}} {
		cmd := exec.Command(step[0], step[1:]...)
		cmd.Dir = dir
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", step, err, output)
		}
	}
	return program
}
