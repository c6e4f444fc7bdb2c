package store

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

func TestOpenLDAPSamples(t *testing.T) {
	const debianSchema = "/etc/ldap/schema/openldap.schema"
	samples := os.Getenv("REPNODE_SAMPLES")
	if _, err := os.Stat(debianSchema); err != nil || samples == "" {
		t.Skip("needs REPNODE_SAMPLES, and the schema files of Debian's slapd")
	}
	sample := func(name string) string { return filepath.Join(samples, "openldap", name) }
	m := newMaster(t)
	var reader schema.FileReader
	for _, path := range []string{debianSchema, sample("test.schema")} {
		defs, err := reader.Read(contentOf(t, path), path)
		check(t, err)
		m.configure(&pb.ConfigChange{AddSchema: catalog.Definitions(defs)})
	}
	for _, step := range [][2]string{{"test-ordered.ldif", "test.ldif"}, {"test-modify.ldif", "modify.out.provider"}} {
		for _, change := range changesIn(t, sample(step[0])) {
			m.write(change)
		}
		var want []directory.Entry
		for _, add := range changesIn(t, sample(step[1])) {
			want = append(want, directory.Entry{DN: add.DN, Attributes: add.Attributes})
		}
		equalList(t, foldedLines(collect(t, m.view().Search(t.Context(), directory.Query{}))), foldedLines(want)...)
	}
	requireSound(t, m.Store)
}

func contentOf(t *testing.T, path string) io.Reader {
	content, err := os.ReadFile(path)
	check(t, err)
	return strings.NewReader(string(content))
}

func changesIn(t *testing.T, path string) (changes []directory.Change) {
	reader, err := ldif.NewReader(contentOf(t, path), ldif.Options{})
	check(t, err)
	for {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return changes
		}
		check(t, err)
		changes = append(changes, record.Change)
	}
}

// foldedLines leaves out order and letter case.
func foldedLines(entries []directory.Entry) (lines []string) {
	for _, e := range entries {
		for _, a := range e.Attributes {
			for _, value := range a.Values {
				lines = append(lines, fold(e.DN+" | "+a.Name+": "+value))
			}
		}
	}
	slices.Sort(lines)
	return lines
}
