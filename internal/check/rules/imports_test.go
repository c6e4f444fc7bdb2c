package rules

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	module = "github.com/repnode/repnode/"
	root   = "../../.."
)

type listed struct {
	ImportPath, Export, Doc string
	Imports, Deps           []string
}

func list(t *testing.T, args ...string) (packages []listed) {
	cmd := exec.Command("go", append([]string{"list", "-json=ImportPath,Export,Doc,Imports,Deps"}, args...)...)
	cmd.Dir, cmd.Stderr = root, os.Stderr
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

// wings lists the folders of internal/ from the top down. Each may import those below it.
var wings = []string{
	"internal/check",    // rigs that only tests and soaks use
	"internal/server",   // what listens
	"internal/link",     // what follows other servers
	"internal/service",  // the directory as one node offers it
	"internal/protocol", // LDAP as bytes, for both ends
	"internal/store",    // entries and indexes
	"internal/model",    // rules about directory data
	"internal/cluster",  // the engine's private half
}

var (
	engine  = []string{"proto", "vlsn", "stream", "syncup", "rollback", "feeder", "replica", "restore"}
	library = append([]string{"directory"}, engine...)
	shipped = wings[1:]
)

// mayImport lists every folder with Go code, and what it may import besides itself and,
// if it is a wing, the wings below it.
var mayImport = map[string][]string{
	"proto":     {},
	"vlsn":      {"proto"},
	"stream":    {"vlsn", "proto"},
	"syncup":    {"stream", "vlsn"},
	"rollback":  {"vlsn"},
	"feeder":    {"vlsn", "stream", "syncup", "rollback"},
	"replica":   {"vlsn", "stream", "syncup", "rollback"},
	"restore":   {"stream", "vlsn", "proto"},
	"directory": {"proto"},
	"engine":    append([]string{"internal/cluster"}, engine...),
	"examples":  {"engine", "env", "directory"},
	"env":       slices.Concat(library, shipped),
	"cmd":       slices.Concat([]string{"env"}, library, shipped),

	"internal/check":    append([]string{"env", "engine"}, library...),
	"internal/server":   library,
	"internal/link":     library,
	"internal/service":  library,
	"internal/protocol": library,
	"internal/store":    library,
	"internal/model":    library,
	"internal/cluster":  engine,
}

// mustNotReach holds for what a folder imports through others too. The engine knows of no directory, and the others of no network or role.
var mustNotReach = map[string][]string{
	"internal/store": {"stream", "internal/cluster/node", "internal/cluster/transport"},
	"engine":         append([]string{"directory", "env"}, wings[:len(wings)-1]...),
	"internal/model": {"stream", "internal/cluster/node", "internal/cluster/transport"},
}

func within(path string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(path+"/", module+folder+"/") })
}

func breaches(p listed) (found []string) {
	for folder, allowed := range mayImport {
		if !within(p.ImportPath, folder) {
			continue
		}
		if floor := slices.Index(wings, folder); floor >= 0 {
			allowed = slices.Concat(allowed, wings[floor+1:])
		}
		for _, path := range p.Imports {
			if strings.HasPrefix(path, module) && !within(path, folder) && !within(path, allowed...) {
				found = append(found, p.ImportPath+" imports "+path)
			}
		}
		for _, path := range p.Deps {
			if within(path, mustNotReach[folder]...) {
				found = append(found, p.ImportPath+" depends on "+path)
			}
		}
		return found
	}
	return []string{p.ImportPath + " is in no known folder or wing"}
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
		{ImportPath: module + "internal/util"},
		{ImportPath: module + "internal/cluster/core", Imports: []string{module + "directory/ldif"}},
		{ImportPath: module + "internal/link", Imports: []string{module + "internal/server/ldap"}},
		{ImportPath: module + "internal/store/kv", Deps: []string{module + "stream"}},
		{ImportPath: module + "engine", Deps: []string{module + "directory"}},
		{ImportPath: module + "cmd/repnode", Imports: []string{module + "internal/check/sim"}},
	} {
		if len(breaches(bad)) == 0 {
			t.Errorf("%+v passes", bad)
		}
	}
}

func TestTheMapShowsTheWings(t *testing.T) {
	page, err := os.ReadFile(root + "/docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	var shown []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(internal/\\w+)` \\|").FindAllSubmatch(page, -1) {
		shown = append(shown, string(row[1]))
	}
	if !slices.Equal(shown, wings) {
		t.Errorf("the architecture page shows %q, and the wings are %q", shown, wings)
	}
	for _, wing := range wings {
		if _, err := os.Stat(filepath.Join(root, wing, "doc.go")); err != nil {
			t.Error(err)
		}
	}
}
