// Package released builds the last release from the project's git history, as a peer for tests and the soak.
package released

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// commit is the release that has level 1.
const commit = "7af57d54ba091ecf393d4e55061bc604723e6290"

var errNoHistory = errors.New("it needs a git clone with the commit " + commit)

// Build returns the path of the released repnode command. Without git or the
// history it skips the test, or under CI=true fails it.
func Build(t testing.TB) string {
	t.Helper()
	program, err := BuildIn(t.TempDir())
	if errors.Is(err, errNoHistory) && os.Getenv("CI") != "true" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return program
}

// BuildIn builds the released repnode command in an empty folder, and returns its path.
func BuildIn(dir string) (string, error) {
	archive, program := filepath.Join(dir, "source.tar"), filepath.Join(dir, "released-repnode")
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err == nil {
		err = exec.Command("git", "-C", strings.TrimSpace(string(top)), "archive", "-o", archive, commit).Run()
	}
	if err != nil {
		return "", fmt.Errorf("%w: %w", errNoHistory, err)
	}
	for _, step := range [][]string{{"tar", "-xf", archive}, {"go", "build", "-buildvcs=false", "-o", program, "./cmd/repnode"}} {
		cmd := exec.Command(step[0], step[1:]...)
		cmd.Dir = dir
		if output, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%v: %w\n%s", step, err, output)
		}
	}
	return program, nil
}
