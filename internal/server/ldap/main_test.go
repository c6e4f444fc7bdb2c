package ldap_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"
	"github.com/google/go-cmp/cmp"
	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	suffix  = "dc=example,dc=com"
	adminDN = "cn=admin," + suffix
	people  = "ou=people," + suffix
	ada     = "uid=ada," + people
	bob     = "uid=bob," + people
	staff   = "cn=staff," + suffix
	// secret is everybody's password, and secretHash a hash of it that is quick to verify.
	secret     = slapdtest.AdminPassword
	secretHash = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ="
)

// member is a member of a group, with an LDAP server.
type member struct {
	t       testing.TB
	service *service.Service
	server  *ldap.Server
	address string
	stop    func()
}

// join founds a group, or joins that of the named members.
func join(t testing.TB, hub *transport.Hub, name string, config ldap.Config, others ...string) *member {
	t.Helper()
	logger := hclog.NewNullLogger()
	options := node.Config{
		Dir: t.TempDir(), Name: name, Address: name, Endpoint: must(hub.Listen(name)), Logger: logger,
		Machine: service.Machine{Logger: logger}, Timeout: 1500 * time.Millisecond, KeepLog: 1 << 30, Join: others,
	}
	if len(others) == 0 {
		options.Genesis = func() ([]byte, error) {
			return store.Genesis(store.Settings{Suffix: suffix, AdminPassword: secretHash, HashCleartext: true})
		}
	}
	n := must(node.Open(t.Context(), options))
	config.Service = service.New(host.New(n, options.Endpoint.Pool), api.Forward, time.Now)
	api.Register(options.Endpoint.Server, config.Service)
	n.Start()
	if config.Plain == nil {
		config.Plain = listen()
	}
	if config.Logger == nil {
		config.Logger = logger
	}
	config.Guard = guard.New(config.Service, config.Logger, guard.LogFailures)
	m := &member{t: t, service: config.Service, server: ldap.Start(config), address: config.Plain.Addr().String()}
	m.stop = sync.OnceFunc(func() {
		m.server.Close()
		config.Guard.Close()
		n.Stop()
		m.service.Wait()
		check(t, n.Close())
	})
	t.Cleanup(m.stop)
	return m
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

// startEmpty starts a group of one with no entries.
func startEmpty(t testing.TB, config ldap.Config) *member {
	return join(t, new(transport.Hub), "n1", config)
}

// start starts a group of one with two people, of whom ada is in a group.
func start(t testing.TB, config ldap.Config) *member {
	m := startEmpty(t, config)
	m.populate()
	return m
}

func (m *member) populate() {
	m.apply(
		directory.Add(suffix, directory.Attr("objectClass", "domain")),
		unit(people), person("ada", 1001), person("bob", 1002), group(staff, ada),
	)
}

func unit(dn string) directory.Change {
	return directory.Add(dn, directory.Attr("objectClass", "organizationalUnit"))
}

func group(dn string, members ...string) directory.Change {
	return directory.Add(dn, directory.Attr("objectClass", "groupOfNames"), directory.Attr("member", members...))
}

func person(uid string, number int) directory.Change {
	return directory.Add("uid="+uid+","+people,
		directory.Attr("objectClass", "inetOrgPerson", "posixAccount"), directory.Attr("cn", uid), directory.Attr("sn", uid),
		directory.Attr("uidNumber", fmt.Sprint(number)), directory.Attr("gidNumber", "1000"), directory.Attr("homeDirectory", "/home/"+uid),
		directory.Attr("mail", uid+"@example.com"), directory.Attr("userPassword", secretHash))
}

// crowd adds people named u0, u1 and so on.
func (m *member) crowd(n int) {
	var changes []directory.Change
	for i := range n {
		changes = append(changes, person(fmt.Sprint("u", i), 2000+i))
	}
	for part := range slices.Chunk(changes, 1000) {
		m.apply(part...)
	}
}

func (m *member) apply(changes ...directory.Change) {
	m.t.Helper()
	_, err := m.service.Apply(m.t.Context(), service.Transaction{Changes: changes}, service.Batch{})
	check(m.t, err)
}

func (m *member) configure(change *pb.ConfigChange) {
	m.t.Helper()
	_, err := m.service.Apply(m.t.Context(), service.Transaction{Config: change}, service.Batch{})
	check(m.t, err)
}

func (m *member) rules(text string) { m.configure(&pb.ConfigChange{Access: &text}) }

func (m *member) url() string { return "ldap://" + m.address }

// as returns a connection that is bound as dn, or anonymous for "".
func (m *member) as(dn string) *client.Conn { return dial(m.t, m.url(), dn) }

func dial(t testing.TB, url, dn string) *client.Conn {
	t.Helper()
	c := must(client.DialURL(url))
	t.Cleanup(func() { _ = c.Close() })
	if dn != "" {
		check(t, c.Bind(dn, secret))
	}
	return c
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// outcome is what a client learns from a result.
type outcome struct {
	Code    directory.Code
	Matched string
}

func outcomeOf(err error) outcome {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return outcome{directory.Code(refusal.ResultCode), refusal.MatchedDN}
	} else if err != nil {
		panic(err)
	}
	return outcome{}
}

func wantCode(t testing.TB, what string, err error, want directory.Code) {
	t.Helper()
	if got := outcomeOf(err).Code; got != want {
		t.Errorf("%s: got %d (%v), want %d", what, got, err, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func query(base string, scope int, filter string, attributes []string, controls ...client.Control) *client.SearchRequest {
	return client.NewSearchRequest(base, scope, client.NeverDerefAliases, 0, 0, false, filter, attributes, controls)
}

func subtree(filter string, controls ...client.Control) *client.SearchRequest {
	return query(suffix, client.ScopeWholeSubtree, filter, nil, controls...)
}

func names(result *client.SearchResult) (dns []string) {
	for _, e := range result.Entries {
		dns = append(dns, e.DN)
	}
	return dns
}

// found returns the sorted DNs of all entries that match.
func found(c *client.Conn, filter string) []string {
	return slices.Sorted(slices.Values(names(must(c.Search(subtree(filter))))))
}

func valuesOf(c *client.Conn, dn, attribute string) []string {
	result := must(c.Search(query(dn, client.ScopeBaseObject, "(objectClass=*)", []string{attribute})))
	return append([]string(nil), result.Entries[0].GetEqualFoldAttributeValues(attribute)...)
}

func replace(dn, attribute, value string, controls ...client.Control) *client.ModifyRequest {
	r := client.NewModifyRequest(dn, controls)
	r.Replace(attribute, []string{value})
	return r
}

// flatten returns a sorted line for each value of each entry.
func flatten(entries []*client.Entry) (lines []string) {
	for _, e := range entries {
		lines = append(lines, e.DN)
		for _, a := range e.Attributes {
			lines = append(lines, e.DN+" | "+a.Name)
			for _, value := range a.Values {
				lines = append(lines, strings.Join([]string{e.DN, a.Name, value}, " | "))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for tick := time.Tick(5 * time.Millisecond); !holds(); {
		select {
		case <-tick:
		case <-ctx.Done():
			t.Fatalf("never: %s", what)
		}
	}
}
