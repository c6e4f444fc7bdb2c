package rules

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/repnode/repnode/"

type listed struct {
	ImportPath, Export, Doc string
	Imports, Deps           []string
}

func list(t *testing.T, args ...string) (packages []listed) {
	cmd := exec.Command("go", append([]string{"list", "-json=ImportPath,Export,Doc,Imports,Deps"}, args...)...)
	cmd.Dir, cmd.Stderr = "../../..", os.Stderr
	output, err := cmd.Output()
	for decoder := json.NewDecoder(bytes.NewReader(output)); err == nil && decoder.More(); {
		packages = append(packages, listed{})
		err = decoder.Decode(&packages[len(packages)-1])
	}
	if err != nil || len(packages) == 0 {
		t.Fatalf("go list: %v", err)
	}
	return packages
}

var (
	fourAbove = []string{"vlsn", "stream", "syncup", "rollback"}
	library   = append([]string{"proto", "feeder", "replica", "restore", "directory", "internal"}, fourAbove...)
	// mayImport lists every top-level folder with Go code, and what it may import besides itself.
	mayImport = map[string][]string{
		"proto": {}, "vlsn": {"proto"}, "stream": {"vlsn", "proto"}, "syncup": {"stream", "vlsn"}, "rollback": {"vlsn"},
		"feeder": fourAbove, "replica": fourAbove, "restore": {"stream", "vlsn", "proto"}, "directory": {"proto"},
		"internal": library, "env": library, "cmd": {"env", "directory", "restore", "internal"},
	}
	// mustNotReach holds for what a package imports through others too.
	mustNotReach = map[string][]string{
		"internal/cluster/node": {"directory"}, "internal/cluster/election": {"directory"}, "internal/cluster/membership": {"directory"},
		"internal/store": {"stream", "internal/cluster/node", "internal/cluster/transport"},
		"cmd":            {"internal/check/grouptest", "internal/check/loopback", "internal/check/powercut", "internal/check/seeded", "internal/check/slapdtest", "internal/check/sim"},
	}
)

func within(path, folder string) bool { return strings.HasPrefix(path+"/", module+folder+"/") }

func breaches(p listed) (found []string) {
	top, _, _ := strings.Cut(strings.TrimPrefix(p.ImportPath, module), "/")
	allowed, known := mayImport[top]
	if !known {
		return []string{p.ImportPath + " is in an unknown top-level folder"}
	}
	// The tests' own group starter stands where tests do, above env.
	if within(p.ImportPath, "internal/check/grouptest") {
		allowed = append([]string{"env"}, allowed...)
	}
	for _, path := range p.Imports {
		if strings.HasPrefix(path, module) && !within(path, top) && !slices.ContainsFunc(allowed, func(folder string) bool { return within(path, folder) }) {
			found = append(found, p.ImportPath+" imports "+path)
		}
	}
	for folder, barred := range mustNotReach {
		for _, path := range p.Deps {
			if within(p.ImportPath, folder) && slices.ContainsFunc(barred, func(folder string) bool { return within(path, folder) }) {
				found = append(found, p.ImportPath+" depends on "+path)
			}
		}
	}
	return found
}

func TestImportsRunOneWay(t *testing.T) {
	for _, p := range list(t, "./...") {
		for _, breach := range breaches(p) {
			t.Error(breach)
		}
		if p.Doc == "" {
			t.Errorf("%s does not open with its job", p.ImportPath)
		}
	}
	for _, bad := range []listed{
		{ImportPath: module + "util"},
		{ImportPath: module + "rollback", Imports: []string{module + "stream"}},
		{ImportPath: module + "internal/cluster/core", Deps: []string{module + "directory/ldif"}},
	} {
		if len(breaches(bad)) == 0 {
			t.Errorf("%+v passes", bad)
		}
	}
}
