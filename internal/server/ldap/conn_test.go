package ldap_test

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
)

// raw is a client that sends and reads exactly what a test says.
type raw struct {
	net.Conn
	in *bufio.Reader
}

func (m *member) raw() raw { return dialRaw(m.t, "tcp", m.address) }

func dialRaw(t testing.TB, network, address string) raw {
	conn := must(net.Dial(network, address))
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return raw{conn, bufio.NewReader(conn)}
}

func message(id int32, kind wire.Kind, body func(*wire.Buffer)) (b wire.Buffer) {
	envelope := b.Open(wire.TagSequence)
	b.Int(wire.TagInteger, id)
	request := b.Open(wire.Tag(kind))
	body(&b)
	b.Close(request)
	b.Close(envelope)
	return b
}

func bindMessage(dn string) wire.Buffer {
	return message(1, wire.KindBind, func(b *wire.Buffer) {
		b.Int(wire.TagInteger, 3)
		b.Bytes(wire.TagString, dn)
		b.Bytes(wire.Primitive(0), secret)
	})
}

// wholeSubtree is the fields of a search between its base and its filter: all below it, with no limits.
const wholeSubtree = "\x0a\x01\x02\x0a\x01\x00\x02\x01\x00\x02\x01\x00\x01\x01\x00"

func searchMessage(id int32, attribute, value string) wire.Buffer {
	return message(id, wire.KindSearch, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, suffix)
		*b = append(*b, wholeSubtree...)
		equality := b.Open(wire.Constructed(3))
		b.Bytes(wire.TagString, attribute)
		b.Bytes(wire.TagString, value)
		b.Close(equality)
		b.Bytes(wire.TagSequence, "")
	})
}

func extendedMessage(id int32, oid string) wire.Buffer {
	return message(id, wire.KindExtended, func(b *wire.Buffer) { b.Bytes(wire.Primitive(0), oid) })
}

// response is the start of a message from the server. An entry has the code -1.
type response struct{ ID, Code int32 }

func (r raw) next() response {
	p := wire.NewParser(must(wire.Read(r.in, 1<<30)))
	id := p.Int(wire.TagInteger)
	for _, tag := range []wire.Tag{0x61, 0x65, 0x69, 0x78} {
		if p.Has(tag) {
			body := p.Enter(tag)
			return response{id, body.Int(wire.TagEnumerated)}
		}
	}
	return response{id, -1}
}

func (r raw) bound(dn string) raw {
	if must(r.Write(bindMessage(dn))); r.next().Code != 0 {
		panic("the bind failed")
	}
	return r
}

func (r raw) wantClosed(t *testing.T) {
	t.Helper()
	if _, err := io.Copy(io.Discard, r.in); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection is still open")
	}
}

func TestBrokenBERHurtsOnlyItsSender(t *testing.T) {
	m := start(t, ldap.Config{})
	bystander := m.as(ada)
	for bytes, code := range map[string]directory.Code{
		"GET / HTTP/1.1\r\n\r\n":                   directory.ErrProtocol,
		"\x30\x80\x02\x01\x01\x00\x00":             directory.ErrProtocol,
		"\x30\x05\x02\x01\x01\x63\x7f":             directory.ErrProtocol,
		"\x30\x05\x02\x01\x01\x7e\x00":             directory.ErrProtocol,
		"\x30\x88\xff\xff\xff\xff\xff\xff\xff\xff": directory.ErrProtocol,
		"\x30\x83\x04\x00\x01":                     directory.ErrLimitExceeded,
	} {
		r := m.raw()
		must(io.WriteString(r, bytes))
		same(t, "the notice", r.next(), response{0, int32(code)})
		r.wantClosed(t)
	}
	same(t, "the bystander", found(bystander, "(uid=bob)"), []string{bob})
}

// bulky adds 32 MiB, which is more than the buffers of a socket hold.
func (m *member) bulky() {
	for _, name := range strings.Split("abcdefghijklmnop", "") {
		m.apply(directory.Add("cn="+name+","+suffix, directory.Attr("objectClass", "device"), directory.Attr("description", strings.Repeat(name, 2<<20))))
	}
}

func TestAClientThatNeverReads(t *testing.T) {
	m := start(t, ldap.Config{Limits: ldap.Limits{StallTimeout: 300 * time.Millisecond}})
	m.bulky()
	deaf := m.raw().bound(ada)
	must(deaf.Write(searchMessage(2, "objectClass", "device")))
	bystander := m.as(adminDN)
	eventually(t, "the server hangs up", func() bool {
		check(t, bystander.Modify(replace(bob, "description", time.Now().String())))
		_, err := deaf.Write(searchMessage(3, "uid", "ada"))
		return err != nil
	})
}

func TestAbandonAndConcurrentOperations(t *testing.T) {
	m := start(t, ldap.Config{})
	m.bulky()
	r := m.raw().bound(adminDN)
	must(r.Write(searchMessage(2, "objectClass", "device")))
	same(t, "the search has begun", r.next(), response{2, -1})

	// The search is stuck, since nothing is read, and yet a later request takes effect.
	must(r.Write(message(3, wire.KindAbandon, func(b *wire.Buffer) { *b = append(*b, 2) })))
	must(r.Write(message(4, wire.KindDelete, func(b *wire.Buffer) { *b = append(*b, bob...) })))
	other := m.as(ada)
	eventually(t, "the delete", func() bool { return found(other, "(uid=bob)") == nil })

	// A bind waits for all else, so what comes before its response is all that there will be.
	must(r.Write(bindMessage(ada)))
	entries := 0
	for next := r.next(); next.ID != 1; next = r.next() {
		if next.ID == 2 {
			entries++
			same(t, "an abandoned search has no result", next.Code, -1)
		}
	}
	if entries >= 15 {
		t.Errorf("the abandoned search sent all %d further entries", entries)
	}
}

func TestManyOperationsOnOneConnection(t *testing.T) {
	m := start(t, ldap.Config{})
	c := m.as(adminDN)
	var all sync.WaitGroup
	for range 300 {
		all.Go(func() {
			r := client.NewModifyRequest(ada, nil)
			r.Increment("uidNumber", "1")
			wantCode(t, "increment", c.Modify(r), 0)
			same(t, "search", found(c, "(uid=bob)"), []string{bob})
		})
	}
	all.Wait()
	same(t, "the sum", valuesOf(c, ada, "uidNumber"), []string{"1301"})
}

func TestLimits(t *testing.T) {
	m := start(t, ldap.Config{Limits: ldap.Limits{MaxConnections: 2, MaxExamined: 10}})
	m.crowd(20)
	user, squatter := m.as(ada), m.raw()
	wantCode(t, "a scan", errorOf(user.Search(subtree("(sn=x)"))), directory.ErrLimitExceeded)
	wantCode(t, "an indexed search", errorOf(user.Search(subtree("(uid=bob)"))), 0)
	deep := strings.Repeat("(!", 101) + "(uid=x)" + strings.Repeat(")", 101)
	wantCode(t, "a deep filter", errorOf(user.Search(subtree(deep))), directory.ErrLimitExceeded)

	admin := m.as(adminDN)
	squatter.wantClosed(t)
	same(t, "one connection too many", m.raw().next(), response{0, int32(directory.ErrBusy)})
	wantCode(t, "the administrator's scan", errorOf(admin.Search(subtree("(sn=x)"))), 0)
	wantCode(t, "a large message after a bind", admin.Modify(replace(ada, "description", strings.Repeat("x", 1<<20))), 0)

	startEmpty(t, ldap.Config{Limits: ldap.Limits{IdleTimeout: 50 * time.Millisecond}}).raw().wantClosed(t)
}

func TestCloseTellsClientsAndWaitsForNone(t *testing.T) {
	m := start(t, ldap.Config{})
	m.bulky()
	idle, deaf := m.raw().bound(ada), m.raw().bound(ada)
	must(deaf.Write(searchMessage(2, "objectClass", "device")))
	deaf.next()
	m.server.Close()
	same(t, "the notice", idle.next(), response{0, int32(directory.ErrUnavailable)})
	deaf.wantClosed(t)
}

// FuzzRequests reaches the values of controls and extended operations, which the decoder's own fuzzing leaves unread.
func FuzzRequests(f *testing.F) {
	m := start(f, ldap.Config{})
	for _, controls := range [][]client.Control{
		{sortBy("cn", true)}, {client.NewControlPaging(1)}, {assertion("(cn=a*)")}, {readControl(postRead, "+")},
		{sortBy("cn", false), byOffset(1, 1, 2, 5)}, {sortBy("cn", true), byValue(0, 1, "a")},
		{matchedValues("(cn=a*)", "(:caseExactMatch:=ada)")}, {deref("memberOf:cn,member")}, {actingAs("u:bob")}, {relax},
	} {
		for _, request := range []wire.Buffer{searchMessage(2, "uid", "ada"), message(2, wire.KindModify, func(b *wire.Buffer) {
			b.Bytes(wire.TagString, bob)
			b.Bytes(wire.TagSequence, "")
		})} {
			f.Add(contentWith(request, controls))
		}
	}
	f.Add(string(extendedMessage(2, "1.3.6.1.4.1.4203.1.11.3")[2:]))
	f.Add(contentWith(saslMessage("PLAIN", "dn:"+bob+"\x00ada\x00"+secret), nil))
	f.Fuzz(func(t *testing.T, content string) {
		r := (&member{t: t, address: m.address}).raw().bound(adminDN)
		var request wire.Buffer
		request.Bytes(wire.TagSequence, content)
		must(r.Write(request))
		check(t, r.Conn.(*net.TCPConn).CloseWrite())
		r.wantClosed(t)
	})
}
