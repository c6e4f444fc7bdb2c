package link_test

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/cookie"
	"github.com/repnode/repnode/internal/protocol/wire"
	pb "github.com/repnode/repnode/proto"
)

// asks describes the search of a plain RFC 4533 consumer.
type asks struct {
	directory.Query
	contentsync.Request
	as string
}

// heard is what a provider has sent.
type heard struct {
	// events has a line for each entry, such as "add cn=1".
	events           []string
	entries          []directory.Entry
	present, deleted int
	messages         int
	cookie           string
	deletes          bool
	err              error
}

func startSync(t *testing.T, url string, a asks) *client.Conn {
	t.Helper()
	def := &pb.LinkDefinition{BindDn: admin, Password: []byte(password)}
	if a.as != "" {
		def.BindDn = dn(a.as)
	}
	conn, err := client.Dial(grouptest.Context(t), def, url)
	must(t, err)
	t.Cleanup(conn.Close)
	if a.Base == "" {
		a.Base = suffix
	}
	must(t, conn.Search(a.Query, wire.Control{OID: contentsync.OIDRequest, Critical: true, Value: a.Encode()}))
	return conn
}

// listen reads up to the next cookie, or the end of a phase.
func listen(t *testing.T, conn *client.Conn) (h heard) {
	t.Helper()
	for {
		r, err := conn.Next(patience)
		if h.messages, h.err = h.messages+1, err; err != nil {
			return h
		}
		switch r.Kind {
		case client.Entry:
			value, _ := r.Control(contentsync.OIDState)
			state, err := contentsync.DecodeState(value)
			must(t, err)
			h.events = append(h.events, []string{"present", "add", "modify", "delete"}[state.State]+" "+strings.Split(r.Entry.DN, ",")[0])
			h.entries = append(h.entries, r.Entry)
		case client.Intermediate:
			info, err := contentsync.DecodeInfo(r.Value)
			switch must(t, err); {
			case info.Kind != contentsync.IDSet:
				h.cookie, h.deletes = info.Cookie, info.Kind == contentsync.EndOfDeletes
				return h
			case info.Deletes:
				h.deleted += len(info.UUIDs)
			default:
				h.present += len(info.UUIDs)
			}
		default:
			value, _ := r.Control(contentsync.OIDDone)
			done, err := contentsync.DecodeDone(value)
			must(t, err)
			h.cookie, h.deletes = done.Cookie, done.Deletes
			return h
		}
	}
}

func pull(t *testing.T, url string, a asks) heard {
	t.Helper()
	conn := startSync(t, url, a)
	defer conn.Close()
	return listen(t, conn)
}

func since(text string) asks { return asks{Request: contentsync.Request{Cookie: text}} }

// bare is what OpenLDAP makes of a cookie.
func bare(text string) string {
	c, _ := cookie.Parse(text)
	return cookie.Cookie{RID: 7, CSNs: c.CSNs}.String()
}

// expireAll waits until a cookie is older than the tombstones.
func expireAll(p *site, old string) {
	p.configure(&pb.ConfigChange{KeepTombstonesMicros: new(uint64(1))})
	grouptest.Eventually(p.t, "the tombstones to expire", func() bool { return !pull(p.t, p.urls()[0], since(old)).deletes })
}

func (s *site) addClass(definition string) {
	s.configure(&pb.ConfigChange{AddSchema: &pb.SchemaDefinitions{ObjectClasses: []string{definition}}})
}

// addMany fills ou=many.
func (s *site) addMany(count int) {
	for first := 0; first < count; first += 5000 {
		var changes []directory.Change
		for i := first; i < min(count, first+5000); i++ {
			changes = append(changes, add(fmt.Sprintf("cn=%d,ou=many", i)))
		}
		s.write(changes...)
	}
}

func TestReturningConsumerIsSentOnlyTheChanges(t *testing.T) {
	t.Parallel()
	size := 100_000
	if effort.Reduced() {
		size = 3000
	}
	p, c := newSite(t, 1), newSite(t, 0)
	p.write(tree("ou=many")...)
	p.addMany(size)
	c.follow("p", p)
	if link := c.awaitFollowing("p"); link.Received != uint64(size+2) {
		t.Errorf("the first load took %d entries", link.Received)
	}
	old := pull(t, p.urls()[0], asks{Query: directory.Query{Attributes: []string{"1.1"}}}).cookie
	c.pause("p")
	for i := range 7 {
		p.write(set(fmt.Sprintf("cn=%d,ou=many", i*size/7), "changed"))
	}
	p.write(del("cn=1,ou=many"), add("cn=new,ou=many"), rename("ou=many", "ou=plenty"))
	c.resume("p")
	if link := c.awaitFollowing("p"); link.Received != 10 || !c.has("cn=new,ou=plenty") || c.has("cn=1,ou=plenty") {
		t.Errorf("the returning group was sent %d changes", link.Received)
	}
	h := pull(t, p.urls()[0], since(bare(old)))
	if t.Logf("%d messages for 10 changes among %d entries", h.messages, size); h.messages != 11 || len(h.events) != 9 || h.deleted != 1 {
		t.Errorf("OpenLDAP's cookie got %d messages: %v and %d deletes", h.messages, h.events, h.deleted)
	}
}

func TestCookiesThatSayLittle(t *testing.T) {
	t.Parallel()
	p, other := newSite(t, 1), newSite(t, 1)
	other.write(tree()...)
	p.write(tree("cn=1", "cn=2")...)
	url := p.urls()[0]
	good := pull(t, url, asks{}).cookie
	for _, text := range []string{"", "rid=005", "rid=005,sid=002", "opaque-123", "server#client#17", good[:30], good[:len(good)-1], pull(t, other.urls()[0], asks{}).cookie} {
		if h := pull(t, url, since(text)); h.err != nil || len(h.events) != 3 || h.deletes {
			t.Errorf("the cookie %q got %+v", text, h)
		}
	}
	for _, text := range []string{good, bare(good)} {
		if h := pull(t, url, since(text)); h.err != nil || h.messages != 1 || !h.deletes || h.cookie != "" {
			t.Errorf("the current cookie %q got %+v", text, h)
		}
	}
	if h := pull(t, url, since("rid=001,csn=29990101000000.000000Z#000000#001#000000")); !errors.Is(h.err, directory.ErrUnwilling) {
		t.Errorf("a cookie from the future got %+v", h)
	}
	for _, base := range []string{dn("ou=nowhere"), "dc=elsewhere"} {
		if h := pull(t, url, asks{Query: directory.Query{Base: base}}); !errors.Is(h.err, directory.ErrNoSuchEntry) {
			t.Errorf("the missing base %s got %+v, which would empty OpenLDAP", base, h)
		}
	}
}

func TestConsumerOlderThanTheTombstones(t *testing.T) {
	t.Parallel()
	p, c := newSiteOf(t, 1, 3), newSite(t, 0)
	p.write(tree("cn=1", "cn=2", "cn=3")...)
	c.follow("p", p)
	awaitSettled(t, 1, p, c)
	c.pause("p")
	old := pull(t, p.urls()[0], asks{}).cookie
	p.write(del("cn=1"), set("cn=2", "changed"))
	p.AwaitWell()
	expireAll(p, old)
	for _, text := range []string{old, bare(old)} {
		if h := pull(t, p.urls()[0], since(text)); !slices.Equal(h.events, []string{"add cn=2"}) || h.present != 2 || h.deletes {
			t.Errorf("the cookie %q got %+v", text, h)
		}
	}
	c.resume("p")
	awaitEqual(t, "", p, c)
	p.Verify()
}

func TestPersistTellsEachKindOfChange(t *testing.T) {
	t.Parallel()
	p := newSite(t, 1)
	p.write(append(tree("ou=in", "ou=in2", "ou=hidden,ou=in"), account("cn=reader"), add("cn=old,ou=in", says("wanted")))...)
	p.configure(&pb.ConfigChange{Access: new("auth anyone attrs=secrets\nnone users subtree=" + dn("ou=hidden,ou=in") + "\nread users")})
	conn := startSync(t, p.urls()[0], asks{
		Query:   directory.Query{Base: dn("ou=in"), Filter: "(description=wanted*)", Attributes: []string{"cn", "userPassword"}},
		Request: contentsync.Request{Persist: true}, as: "cn=reader",
	})
	if h := listen(t, conn); !slices.Equal(h.events, []string{"add cn=old"}) || len(h.entries[0].Attributes) != 1 {
		t.Fatalf("the refresh was %+v", h)
	}
	for _, step := range []struct {
		change directory.Change
		want   string
	}{
		{add("cn=new,ou=in", says("wanted")), "add cn=new"},
		{set("cn=new,ou=in", "wanted still"), "modify cn=new"},
		{rename("cn=new,ou=in", "cn=newer"), "modify cn=newer"},
		{set("cn=newer,ou=in", "not"), "delete cn=newer"},
		{set("cn=newer,ou=in", "still not"), ""},
		{set("cn=newer,ou=in", "wanted again"), "add cn=newer"},
		{add("cn=secret,ou=hidden,ou=in", says("wanted")), ""},
		{move("cn=newer,ou=in", "ou=hidden,ou=in"), "delete cn=newer"},
		{move("cn=secret,ou=hidden,ou=in", "ou=in"), "add cn=secret"},
		{move("cn=old,ou=in", "ou=in2"), "delete cn=old"},
		{del("cn=secret,ou=in"), "delete cn=secret"},
	} {
		p.write(step.change)
		h := listen(t, conn)
		if got, _ := cookie.Parse(h.cookie); strings.Join(h.events, "; ") != step.want || got.CSNs.String() != p.value(1) {
			t.Errorf("%v %s was told as %+v, and not as %q", step.change.Op, step.change.DN, h, step.want)
		}
		if len(h.entries) > 0 && strings.Contains(h.entries[0].DN, "hidden") {
			t.Errorf("a hidden name was sent: %s", h.entries[0].DN)
		}
	}
	p.configure(&pb.ConfigChange{Access: new("")})
	if h := listen(t, conn); !errors.Is(h.err, directory.ErrSyncRefreshRequired) {
		t.Errorf("after a change of access the search went on: %+v", h)
	}
}

func TestLdapsearchCanSync(t *testing.T) {
	t.Parallel()
	ldapsearch, p := slapdtest.Program(t, "ldapsearch", "ldap-utils"), newSite(t, 1)
	p.write(tree("cn=1")...)
	run := func(arguments ...string) string {
		command := exec.CommandContext(grouptest.Context(t), ldapsearch, append([]string{"-x", "-H", p.urls()[0], "-D", admin, "-w", password, "-b", suffix}, arguments...)...)
		command.Env = []string{"LDAPNOINIT=1"}
		out, _ := command.CombinedOutput()
		return string(out)
	}
	if out := run("-E", "!sync=ro", "-s", "one"); strings.Count(out, "# SyncState control") != 1 || !strings.Contains(out, "# cookie: rid=000,sid=001,csn="+p.value(1)) {
		t.Errorf("ldapsearch printed:\n%s", out)
	}
	if out := run("-E", "!sync=ro", "-z", "1"); !strings.Contains(out, "result: 4") || strings.Contains(out, "cookie") {
		t.Errorf("with a size limit ldapsearch printed:\n%s", out)
	}
}
