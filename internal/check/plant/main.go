// Command plant shows that the checkers can fail. It plants one bug after another,
// runs the check that should catch it, and prints what that check said.
//
// The bugs exist only in an overlay that is handed to the compiler; no file of the
// project changes. Run it from the project's root: go run ./internal/check/plant
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

func main() {
	missed := 0
	for _, b := range bugs {
		verdict, err := b.try()
		if err != nil {
			missed++
			verdict = "NOT CAUGHT: " + err.Error()
		}
		fmt.Printf("%s\n    %s\n", b.name, verdict)
	}
	if fmt.Printf("%d of %d bugs were caught\n", len(bugs)-missed, len(bugs)); missed > 0 {
		os.Exit(1)
	}
}

var failure = regexp.MustCompile(`--- FAIL: (\w+).*\n\s+\w+\.go:\d+: (.*)`)

func (b bug) try() (_ string, err error) {
	dir, err := os.MkdirTemp("", "plant")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	overlay, err := b.overlay(dir)
	if err != nil {
		return "", err
	}
	output, err := exec.Command("go", "test", "-count=1", "-vet=off", "-overlay", overlay, "-run", b.test, b.pkg).CombinedOutput()
	// A bug that does not compile fails too, and must not count as caught.
	found := failure.FindSubmatch(output)
	if err == nil || found == nil {
		return "", fmt.Errorf("go test says: %s", output)
	}
	return fmt.Sprintf("caught by %s in %s: %s", found[1], b.pkg, found[2]), nil
}

// overlay writes the broken files, and the description of them that go test takes.
func (b bug) overlay(dir string) (string, error) {
	replace := map[string]string{}
	for i, e := range b.edits {
		source, err := os.ReadFile(e.file)
		if err != nil {
			return "", err
		}
		if n := strings.Count(string(source), e.right); n != 1 {
			return "", fmt.Errorf("%s holds %q %d times, not once", e.file, e.right, n)
		}
		replace[e.file] = filepath.Join(dir, fmt.Sprint(i, ".go"))
		if err := os.WriteFile(replace[e.file], []byte(strings.Replace(string(source), e.right, e.wrong, 1)), 0o600); err != nil {
			return "", err
		}
	}
	description, err := json.Marshal(struct{ Replace map[string]string }{replace})
	path := filepath.Join(dir, "overlay.json")
	return path, errors.Join(err, os.WriteFile(path, description, 0o600))
}
