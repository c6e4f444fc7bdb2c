package people_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	suffix = grouptest.Suffix
	secret = "a long enough secret"
	// quickSecret is secret as {SSHA}, which takes no time to check.
	quickSecret = "{SSHA}m6zJJVUQPwwgSVXNCyXIsFJrVx1zYWx0"
)

var attr = directory.Attr

// rig is a cluster, as the commands reach it.
type rig struct {
	*grouptest.Group
	t *testing.T
}

// start returns a directory with the entries of an LDIF, in which $ stands for the suffix.
func start(t *testing.T, nodes int, entries string) *rig {
	t.Parallel()
	r := &rig{grouptest.Start(t, nodes, func(c *env.Config) { c.LDAP.Listen = "127.0.0.1:0" }), t}
	r.load(entries)
	return r
}

func initialized(t *testing.T) *rig {
	r := start(t, 1, "")
	r.init()
	return r
}

func (r *rig) load(entries string) {
	r.t.Helper()
	reader, err := ldif.NewReader(strings.NewReader(strings.NewReplacer("$", suffix, "; ", "\n", "\n", "\n\n").Replace(entries)), ldif.Options{})
	r.must(err)
	for record, err := reader.Next(); !errors.Is(err, io.EOF); record, err = reader.Next() {
		r.must(err)
		r.Master().Write(record.Change)
	}
}

func (r *rig) must(err error) {
	r.t.Helper()
	grouptest.Must(r.t, err)
}

func (r *rig) refused(err error, words string) {
	r.t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		r.t.Errorf("want a refusal with %q, got %v", words, err)
	}
}

func (r *rig) book(nodes ...*grouptest.Node) *people.Book {
	book, err := r.Client(nodes...).Book(r.t.Context(), service.Consistency{Linearizable: true})
	r.must(err)
	return book
}

// init returns its steps, a line each.
func (r *rig) init() (steps string) {
	r.t.Helper()
	err := r.book().Init(r.t.Context(), func(s people.Step) { steps += fmt.Sprintln(s.Outcome, s.Text) })
	if !errors.Is(err, people.ErrIncomplete) || !strings.Contains(steps, "failed") {
		r.must(err)
	}
	return steps
}

func (r *rig) configure(change *api.ConfigChange) {
	r.must(r.Client().Configure(r.t.Context(), change))
}

func (r *rig) add(uid string, d people.Details) string {
	r.t.Helper()
	dn, err := r.book().AddPerson(r.t.Context(), uid, d)
	r.must(err)
	return dn
}

// want checks the values of an attribute, joined by bars.
func (r *rig) want(dn, attribute, values string) {
	r.t.Helper()
	e, err := r.book().Entry(r.t.Context(), strings.ReplaceAll(dn, "$", suffix), attribute)
	if got := strings.Join(e.Values(attribute), "|"); err != nil || got != strings.ReplaceAll(values, "$", suffix) {
		r.t.Errorf("%s has %s %q, want %q (%v)", dn, attribute, got, values, err)
	}
}

// state returns the entries and the settings.
func (r *rig) state() string {
	settings, err := r.Client().Settings(r.t.Context())
	r.must(err)
	settings.HistoryBytes, settings.Indexes = 0, nil
	return fmt.Sprint(settings, grouptest.Collect(r.t, r.Client().Export(r.t.Context(), service.Consistency{Linearizable: true})))
}

func (r *rig) bind(dn, cleartext string) (*ldap.Conn, error) {
	conn, err := ldap.DialURL("ldap://" + r.Master().LDAPAddress())
	r.must(err)
	r.t.Cleanup(func() { _ = conn.Close() }) // The server may have closed it.
	return conn, conn.Bind(strings.ReplaceAll(dn, "$", suffix), cleartext)
}
