package wire

import (
	"bufio"
	"errors"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
)

// element spends four bytes on its length, as Java's and Microsoft's clients do.
func element(tag Tag, parts ...string) string {
	content := strings.Join(parts, "")
	n := len(content)
	return string([]byte{byte(tag), 0x84, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}) + content
}

func text(s string) string { return element(TagString, s) }

func request(kind Kind, parts ...string) string {
	control := element(Constructed(0), element(TagSequence, text("1.2.3"), "\x01\x01\xff", text("value")))
	return element(TagSequence, "\x02\x01\x07", element(Tag(kind), parts...), control)
}

func searchFor(encodedFilter string) string {
	return request(KindSearch, text("dc=x"), "\x0a\x01\x02\x0a\x01\x00\x02\x01\x00\x02\x01\x00\x01\x01\x00", encodedFilter, element(TagSequence, text("cn")))
}

func decode(stream string) (Message, error) {
	content, err := Read(bufio.NewReaderSize(iotest.HalfReader(strings.NewReader(stream)), 16), directory.MaxTransactionSize)
	if err != nil {
		return Message{}, err
	}
	return Decode(content)
}

const everyKind = `(&(|(cn=a\2a)(!(sn=*)))(cn=a*b*c*d)(cn=*b)(n>=1)(n<=2)(cn~=x)(cn:dn:2.5.13.5:=y)(:2.5.13.2:=z))`

func compile(t testing.TB, text string) string {
	packet, err := ldap.CompileFilter(text)
	if err != nil {
		t.Fatal(err)
	}
	return string(packet.Bytes())
}

func TestDecodeReadsWhatAnotherEncoderWrites(t *testing.T) {
	m, err := decode(searchFor(compile(t, everyKind)))
	if err != nil {
		t.Fatal(err)
	}
	want, err := filter.Parse(everyKind)
	if got := m.Request.(*Search).Filter; err != nil || got.String() != want.String() {
		t.Errorf("got %s, want %s (%v)", got, want, err)
	}
	if m.ID != 7 || len(m.Controls) != 1 || m.Controls[0] != (Control{"1.2.3", true, "value"}) {
		t.Errorf("got %+v", m)
	}
}

func TestAnotherDecoderReadsWhatBufferWrites(t *testing.T) {
	for _, n := range []int{0, 127, 128, 255, 256, 32768, 65535, 65536, 1 << 24} {
		var b Buffer
		value := strings.Repeat("v", n)
		b.Entry(MessageID(n), directory.Entry{DN: "cn=a", Attributes: []directory.Attribute{directory.Attr("cn", value)}}, false)
		packet, err := ber.DecodePacketErr(b)
		if err != nil {
			t.Fatalf("%d bytes: %v", n, err)
		}
		got := packet.Children[1].Children[1].Children[0].Children[1].Children[0].Data.String()
		if id := packet.Children[0].Value; id != int64(n) || got != value {
			t.Errorf("%d bytes: ID %v, %d bytes", n, id, len(got))
		}
	}
}

func TestLimitsComeBeforeMemory(t *testing.T) {
	deep := "\x87\x00"
	for range directory.MaxFilterDepth + 1 {
		deep = element(Constructed(2), deep)
	}
	for name, stream := range map[string]string{
		"depth":  searchFor(deep),
		"parts":  searchFor(element(Constructed(1), strings.Repeat("\x87\x00", maxFilterParts+1))),
		"values": request(KindAdd, text("cn=a"), element(TagSequence, strings.Repeat("\x30\x00", maxListItems+1))),
		"size":   "\x30\x84\x04\x00\x00\x01",
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := decode(stream)
		runtime.ReadMemStats(&after)
		if spent := int(after.TotalAlloc - before.TotalAlloc); !errors.Is(err, directory.ErrLimitExceeded) || spent > 1<<16+6*len(stream) {
			t.Errorf("%s: %v after %d bytes for a message of %d", name, err, spent, len(stream))
		}
	}
}

func FuzzDecode(f *testing.F) {
	attribute := element(TagSequence, text("cn"), element(TagSet, text("a"), text("b")))
	for _, seed := range []string{
		searchFor(compile(f, everyKind)),
		request(KindBind, "\x02\x01\x03", text("cn=a"), element(Primitive(0), "secret")),
		request(KindBind, "\x02\x01\x03", text(""), element(Constructed(3), text("PLAIN"), text("\x00a\x00secret"))),
		request(KindAdd, text("cn=a"), element(TagSequence, attribute)),
		request(KindModify, text("cn=a"), element(TagSequence, element(TagSequence, "\x0a\x01\x02", attribute))),
		request(KindRename, text("cn=a"), text("cn=b"), "\x01\x01\xff", element(Primitive(0), "dc=x")),
		request(KindCompare, text("cn=a"), element(TagSequence, text("cn"), text("a"))),
		request(KindExtended, element(Primitive(0), "1.2"), element(Primitive(1), "value")),
		request(KindDelete, "cn=a"), request(KindAbandon, "\x01"), request(KindUnbind),
	} {
		if _, err := decode(seed); err != nil {
			f.Fatalf("%q: %v", seed, err)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		m, err := decode(stream)
		if err != nil {
			return
		}
		if m.ID <= 0 || (m.Request == nil) != (m.Kind == KindUnbind) {
			t.Fatalf("accepted %+v", m)
		}
		var b Buffer
		if b.Result(m.ID, m.Kind, Result{Controls: m.Controls}); len(b) > 0 {
			if _, err := Read(bufio.NewReader(strings.NewReader(string(b))), len(b)); err != nil {
				t.Fatalf("the response %x: %v", b, err)
			}
		}
	})
}
