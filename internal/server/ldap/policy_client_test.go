package ldap_test

import (
	"encoding/hex"
	"net"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	ber "github.com/go-asn1-ber/asn1-ber"
	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
	pb "github.com/repnode/repnode/proto"
)

const (
	oidPolicy     = "1.3.6.1.4.1.42.2.27.8.5.1"
	defaultPolicy = "cn=default," + suffix
	permanentMark = "000001010000Z"
)

// The values of the policy control, in hex.
const (
	noAdvice         = "3000"
	accountLocked    = "3003810101"
	changeAfterReset = "3003810102"
)

func policy(dn string, settings ...string) directory.Change {
	c := directory.Add(dn, directory.Attr("objectClass", "device", "pwdPolicy"), directory.Attr("pwdAttribute", "userPassword"))
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		c.Attributes = append(c.Attributes, directory.Attr(name, value))
	}
	return c
}

func (m *member) setPolicy(settings ...string) {
	m.apply(policy(defaultPolicy, settings...))
	m.configure(&pb.ConfigChange{PasswordPolicy: new(defaultPolicy)})
}

// policyClient sends the policy control with every request, and shows the answer's bytes, which go-ldap does not.
type policyClient struct {
	net.Conn
	id int32
}

var lastSource atomic.Uint32

// dialPolicy connects from an address of its own, so that earlier failures slow nothing down.
func dialPolicy(t testing.TB, address string) *policyClient {
	n := lastSource.Add(1)
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 9, byte(n/250), byte(n%250+1))}}
	conn, err := dialer.Dial("tcp", address)
	if err != nil && runtime.GOOS != "linux" {
		t.Skipf("this system has only one loopback address: %v", err)
	}
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &policyClient{Conn: conn}
}

// advised is a result with the value of its policy control, in hex, or noAdvice.
type advised struct {
	Code   directory.Code
	Advice string
}

func (c *policyClient) ask(kind wire.Kind, fill func(*wire.Buffer)) advised {
	var b wire.Buffer
	c.id++
	message := b.Open(wire.TagSequence)
	b.Int(wire.TagInteger, c.id)
	request := b.Open(wire.Tag(kind))
	fill(&b)
	b.Close(request)
	controls := b.Open(wire.Constructed(0))
	control := b.Open(wire.TagSequence)
	b.Bytes(wire.TagString, oidPolicy)
	b.Close(control)
	b.Close(controls)
	b.Close(message)
	must(c.Write(b))
	for {
		response := must(ber.ReadPacket(c))
		if response.Children[1].Tag == client.ApplicationSearchResultEntry {
			continue
		}
		a := advised{directory.Code(response.Children[1].Children[0].Value.(int64)), noAdvice}
		if len(response.Children) > 2 {
			fields := response.Children[2].Children[0].Children
			a.Advice = hex.EncodeToString(fields[len(fields)-1].Data.Bytes())
		}
		return a
	}
}

func (c *policyClient) bind(dn, password string) advised {
	return c.ask(wire.KindBind, func(b *wire.Buffer) {
		b.Int(wire.TagInteger, 3)
		b.Bytes(wire.TagString, dn)
		b.Bytes(wire.Primitive(0), password)
	})
}

func (c *policyClient) read(dn string) advised {
	return c.ask(wire.KindSearch, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, dn)
		for _, tag := range []wire.Tag{wire.TagEnumerated, wire.TagEnumerated, wire.TagInteger, wire.TagInteger} {
			b.Int(tag, 0)
		}
		b.Bool(wire.TagBoolean, false)
		b.Bytes(wire.Primitive(7), "objectClass")
		b.Close(b.Open(wire.TagSequence))
	})
}

func appendAttribute(b *wire.Buffer, a directory.Attribute) {
	attribute := b.Open(wire.TagSequence)
	b.Bytes(wire.TagString, a.Name)
	values := b.Open(wire.TagSet)
	for _, value := range a.Values {
		b.Bytes(wire.TagString, value)
	}
	b.Close(values)
	b.Close(attribute)
}

func (c *policyClient) modify(dn string, mods ...directory.Mod) advised {
	return c.ask(wire.KindModify, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, dn)
		list := b.Open(wire.TagSequence)
		for _, mod := range mods {
			change := b.Open(wire.TagSequence)
			b.Int(wire.TagEnumerated, int32(mod.Op-directory.ModAdd))
			appendAttribute(b, mod.Attribute)
			b.Close(change)
		}
		b.Close(list)
	})
}

func (c *policyClient) add(entry directory.Change) advised {
	return c.ask(wire.KindAdd, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, entry.DN)
		list := b.Open(wire.TagSequence)
		for _, a := range entry.Attributes {
			appendAttribute(b, a)
		}
		b.Close(list)
	})
}

// passwd leaves out the old password if that is "".
func (c *policyClient) passwd(dn, old, fresh string) advised {
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	for i, field := range []string{dn, old, fresh} {
		if field != "" {
			value.Bytes(wire.Primitive(byte(i)), field)
		}
	}
	value.Close(sequence)
	return c.ask(wire.KindExtended, func(b *wire.Buffer) {
		b.Bytes(wire.Primitive(0), "1.3.6.1.4.1.4203.1.11.1")
		b.Bytes(wire.Primitive(1), string(value))
	})
}

// login binds on a connection of its own.
func (m *member) login(dn, password string) advised {
	c := dialPolicy(m.t, m.address)
	defer func() { _ = c.Close() }()
	return c.bind(dn, password)
}
