//go:build linux

package main

import (
	"bufio"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/promise"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

func TestCommandsAndFlagsOnlyGrow(t *testing.T) {
	var lines []string
	walk(newRoot(), func(cmd *cobra.Command) {
		for _, path := range spellings(cmd) {
			lines = append(lines, path)
			cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { lines = append(lines, path+" --"+f.Name) })
		}
	})
	promise.Keep(t, "testdata/commands.promised", lines)
}

// spellings returns a command's path under each of its names and its parents'.
func spellings(cmd *cobra.Command) (paths []string) {
	if !cmd.HasParent() {
		return []string{cmd.Name()}
	}
	for _, parent := range spellings(cmd.Parent()) {
		for _, name := range append([]string{cmd.Name()}, cmd.Aliases...) {
			paths = append(paths, parent+" "+name)
		}
	}
	return paths
}

func TestWhatTheDemoSuggestsWorksWhenPasted(t *testing.T) {
	t.Parallel()
	slapdtest.Program(t, "ldapsearch", "ldap-utils")
	environment := []string{"PATH=" + os.Getenv("PATH"), "GORACE=" + os.Getenv("GORACE"), "HOME=" + t.TempDir()}
	demo := exec.CommandContext(t.Context(), "repnode", "demo", "--keep")
	demo.Env, demo.Stderr = environment, t.Output()
	out, err := demo.StdoutPipe()
	grouptest.Must(t, errors.Join(err, demo.Start()))
	tried := 0
	for lines := bufio.NewScanner(out); tried < 6 && lines.Scan(); {
		line := strings.TrimSpace(lines.Text())
		if page, is := strings.CutPrefix(line, "The status page is at "); is {
			response, err := http.Get(page)
			grouptest.Must(t, err)
			if body, err := io.ReadAll(response.Body); errors.Join(err, response.Body.Close()) != nil || !strings.Contains(string(body), "dc=example,dc=com") {
				t.Errorf("%s: %v\n%s", page, err, body)
			}
			tried++
		}
		if login := regexp.MustCompile(`^The console is at (\S+) .* as (\S+) with the password (\S+)$`).FindStringSubmatch(line); login != nil {
			jar, _ := cookiejar.New(nil) // It fails only with options.
			response, err := (&http.Client{Jar: jar}).PostForm(login[1]+"login", url.Values{"user": {login[2]}, "password": {login[3]}})
			grouptest.Must(t, err)
			if body, err := io.ReadAll(response.Body); errors.Join(err, response.Body.Close()) != nil || !strings.Contains(string(body), "Latest changes") {
				t.Errorf("%s: %v\n%s", line, err, body)
			}
			tried++
		}
		for command, want := range map[string]string{"repnode status": "master", "repnode user list": "Earl Grey", "repnode search": "mail: assam@", "ldapsearch": "mail: assam@"} {
			if strings.HasPrefix(line, command) {
				pasted := exec.Command("sh", "-c", line)
				pasted.Env = environment
				if output, err := pasted.CombinedOutput(); err != nil || !strings.Contains(string(output), want) {
					t.Errorf("%s: %v\n%s", line, err, output)
				}
				tried++
			}
		}
	}
	if err := errors.Join(demo.Process.Signal(os.Interrupt), demo.Wait()); err != nil || tried != 6 {
		t.Errorf("%v, after %d suggestions", err, tried)
	}
}

// The larger files unpack to half a gigabyte, and the command has less memory than that.
func TestInputPastALimitIsRefusedUnderAMemoryCap(t *testing.T) {
	if effort.Reduced() {
		t.Skip("the race detector needs more memory than the cap")
	}
	t.Parallel()
	const megabyte, size, capKiB = 1 << 20, 512, "450000"
	n, dir := grouptest.Start(t, 1).Nodes[0], t.TempDir()
	secret := filepath.Join(dir, "secret")
	grouptest.Must(t, os.WriteFile(secret, []byte(grouptest.Secret), 0o600))
	pack := func(text string) string {
		var packed strings.Builder
		w := gzip.NewWriter(&packed)
		_, err := io.WriteString(w, text)
		grouptest.Must(t, errors.Join(err, w.Close()))
		return packed.String()
	}
	filler := strings.Repeat("a", megabyte)
	for want, file := range map[string]string{
		"16 KiB": pack("dn: cn=" + filler + "\nobjectClass: device\n"),
		"16 MiB": pack("dn: cn=a\ndescription: ") + strings.Repeat(pack(filler), size),
		"64 MiB": pack("dn: cn=a\n") + strings.Repeat(pack("description: "+filler+"\n"), size),
	} {
		path := filepath.Join(dir, "huge.ldif.gz")
		grouptest.Must(t, os.WriteFile(path, []byte(file), 0o600))
		cmd := exec.Command("sh", "-c", `ulimit -d `+capKiB+` && exec repnode apply "$@"`, "sh", path, "--addr", n.Address(), "--secret-file", secret)
		output, _ := cmd.CombinedOutput()
		if cmd.ProcessState.Sys().(syscall.WaitStatus).ExitStatus() != exitFailure || !strings.Contains(string(output), want) || !strings.Contains(string(output), "huge.ldif.gz:") {
			t.Errorf("past %s: %v: %.300s", want, cmd.ProcessState, output)
		}
	}
	deep := exec.Command("repnode", "search", strings.Repeat("(!", 20_000)+"(cn=a)"+strings.Repeat(")", 20_000))
	if output, _ := deep.CombinedOutput(); deep.ProcessState.ExitCode() != exitUsage || !strings.Contains(string(output), "100") {
		t.Errorf("a deep filter: %.300s", output)
	}
}
