//go:build unix

package main

import (
	"context"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/repnode/repnode/internal/check/effort"
)

// TestApplications runs the command against clusters of examples/kv, which are no directories.
func TestApplications(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it builds a program")
	}
	program := filepath.Join(t.TempDir(), "kv")
	if output, err := exec.Command("go", "build", "-o", program, "../../examples/kv").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	runScripts(t, "testdata/applications", map[string]scriptCommand{
		// kv NAME HTTP [FLAG…] starts a node.
		"kv": func(ts *testscript.TestScript, _ bool, args []string) {
			name := args[0]
			log, err := os.Create(ts.MkAbs(name + ".log"))
			ts.Check(err)
			cmd := exec.Command(program, append([]string{"--dir", name, "--name", name, "--listen", ts.Getenv(strings.ToUpper(name)), "--secret-file", "secret", "--http"}, args[1:]...)...)
			cmd.Dir, cmd.Stderr = ts.MkAbs("."), log
			ts.Check(errors.Join(cmd.Start(), log.Close()))
			supervise(ts, name, cmd)
		},
		// put URL VALUE tries until it is stored.
		"put": func(ts *testscript.TestScript, _ bool, args []string) {
			waitFor(ts, args[0], func() bool {
				request, err := http.NewRequestWithContext(context.Background(), http.MethodPut, args[0], strings.NewReader(args[1]))
				ts.Check(err)
				request.Close = true
				response, err := http.DefaultClient.Do(request)
				return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
			})
		},
	})
}
