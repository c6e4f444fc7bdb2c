//go:build unix

package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

var (
	// hostPort finds whatever a recipe listens on or connects to.
	hostPort = regexp.MustCompile(`(?:127\.0\.0\.1|0\.0\.0\.0|\w+\.example\.com)(:\d+)|(?:hq\d|old)\.example\.com`)
)

func read(t *testing.T, path ...string) string {
	text, err := os.ReadFile(filepath.Join(path...))
	grouptest.Must(t, err)
	return string(text)
}

// TestTheManualsRecipes runs the blocks marked "sh run" of each page as one script, in
// which only the addresses are replaced.
func TestTheManualsRecipes(t *testing.T) {
	if effort.Reduced() {
		t.Skip("the scripts in testdata run the same commands")
	}
	for page, prelude := range map[string]string{
		"getting-started.md": "", "people.md": "", "operations.md": "", "ldap.md": "ldap.sh", "accounts.md": "accounts.sh", "links.md": "provider.sh", "merging.md": "provider.sh",
		"polling-and-schema.md": "provider.sh",
		"sasl-and-proxies.md":   "sasl.sh", "history.md": "accounts.sh", "witness-and-priority.md": "", "../README.md": "readme.sh",
	} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			script := recipes(t, page, "sh run")
			if strings.Contains(script, " -x -H ") {
				slapdtest.Program(t, "ldapsearch", "ldap-utils")
			}
			if strings.Contains(script, "/etc/ldap/schema") {
				slapdtest.Program(t, "slapd", "slapd")
			}
			if prelude != "" {
				script = read(t, "testdata", "manual", prelude) + script
			}
			runScript(t, onLoopback(t, script))
		})
	}
}

// recipes returns the blocks of a page that have a mark.
func recipes(t *testing.T, page, mark string) (script string) {
	for _, block := range regexp.MustCompile("(?s)```"+mark+"\n(.*?)```").FindAllStringSubmatch(read(t, docs, page), -1) {
		script += block[1]
	}
	if script == "" {
		t.Fatal("the page has no recipe")
	}
	return script
}

// onLoopback gives each address a free one. All providers of links become the same server.
func onLoopback(t *testing.T, script string) string {
	addresses := map[string]string{}
	host, _, _ := strings.Cut(loopback.FreeAddress(t), ":")
	script = strings.ReplaceAll(script, "--hosts n1.example.com,n2.example.com,n3.example.com", "--hosts "+host)
	return hostPort.ReplaceAllStringFunc(script, func(written string) string {
		if written = strings.Replace(written, "0.0.0.0", "127.0.0.1", 1); !strings.Contains(written, ":") {
			written = "provider"
		}
		if addresses[written] == "" {
			addresses[written] = loopback.FreeAddress(t)
		}
		return addresses[written]
	})
}

func runScript(t *testing.T, script string) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, slapdtest.Program(t, "bash", "bash"), "-euxo", "pipefail", "-c", script)
	cmd.Dir = t.TempDir()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	grouptest.Must(t, err)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "GORACE=" + os.Getenv("GORACE"), "HOME=" + cmd.Dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	grouptest.Must(t, cmd.Start())
	err = cmd.Wait()
	// The nodes that the script left running are in its process group.
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	if output, _ := os.ReadFile(log.Name()); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	grouptest.Must(t, log.Close())
}

var (
	fenced = regexp.MustCompile("(?s)```.*?\n(.*?)```")
	quoted = regexp.MustCompile("`([^`\n]+)`")
	call   = regexp.MustCompile(`(?m)(?:^|[|;(] *| {4})repnode ([^|;&#)\n]+)`)
)

// TestTheManualNamesOnlyCommandsAndFlagsThatExist covers those too that stand in the text.
func TestTheManualNamesOnlyCommandsAndFlagsThatExist(t *testing.T) {
	pages, _ := filepath.Glob(filepath.Join(docs, "*.md"))
	calls := 0
	for _, page := range append(pages, filepath.Join(docs, "..", "README.md")) {
		text := strings.ReplaceAll(read(t, page), "\\\n", "")
		for _, code := range slices.Concat(fenced.FindAllStringSubmatch(text, -1), quoted.FindAllStringSubmatch(text, -1)) {
			for _, found := range call.FindAllStringSubmatch(code[1], -1) {
				words := strings.Fields(found[1])
				cmd, _, err := newRoot().Find(words)
				if calls++; err != nil || onlyGroups(cmd) && len(words) > 1 {
					t.Errorf("%s: there is no command %q", page, found[0])
					continue
				}
				for _, word := range words {
					if name, isFlag := strings.CutPrefix(word, "--"); isFlag && cmd.Flag(name) == nil {
						t.Errorf("%s: %s has no flag %s", page, cmd.CommandPath(), word)
					}
				}
			}
		}
	}
	if calls < 100 {
		t.Errorf("only %d commands were found", calls)
	}
}
