package ldap_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const (
	oidDeref          = "1.3.6.1.4.1.4203.666.5.16"
	oidListViewResult = "2.16.840.1.113730.3.4.10"

	authorizationDenied directory.Code = 123
)

// reply is all responses to one request, with the controls that go-ldap does not show.
type reply struct {
	Code directory.Code
	// Entries holds a line for each result, in their order: its DN, its sorted values, and after ">" those of each entry that it names.
	Entries []string
	// Window is "position/count result" from a virtual list view, and Value that of an extended operation.
	Window, Value string
}

// contentWith returns what is inside a message's envelope, with controls added.
func contentWith(request wire.Buffer, controls []client.Control) string {
	p := wire.NewParser(string(request))
	content := wire.Buffer(p.Bytes(wire.TagSequence))
	if len(controls) > 0 {
		list := content.Open(wire.Constructed(0))
		for _, c := range controls {
			content = append(content, c.Encode().Bytes()...)
		}
		content.Close(list)
	}
	return string(content)
}

func (r raw) send(request wire.Buffer, controls ...client.Control) {
	var whole wire.Buffer
	whole.Bytes(wire.TagSequence, contentWith(request, controls))
	must(r.Write(whole))
}

func (r raw) exchange(request wire.Buffer, controls ...client.Control) (answer reply) {
	r.send(request, controls...)
	for {
		p := wire.NewParser(must(wire.Read(r.in, 1<<30)))
		if p.Int(wire.TagInteger); p.Has(0x64) {
			entry := p.Enter(0x64)
			line := entry.Bytes(wire.TagString) + valuesIn(entry.Enter(wire.TagSequence))
			answer.Entries = append(answer.Entries, line+dereferenced(controlsIn(p)[oidDeref]))
			continue
		}
		tags := []wire.Tag{0x61, 0x65, 0x78}
		result := p.Enter(tags[slices.IndexFunc(tags, p.Has)])
		answer.Code = directory.Code(result.Int(wire.TagEnumerated))
		result.Bytes(wire.TagString)
		result.Bytes(wire.TagString)
		answer.Value, _ = result.Optional(wire.Primitive(11))
		if value, present := controlsIn(p)[oidListViewResult]; present {
			outer := wire.NewParser(value)
			window := outer.Enter(wire.TagSequence)
			answer.Window = fmt.Sprintf("%d/%d %d", window.Int(wire.TagInteger), window.Int(wire.TagInteger), window.Int(wire.TagEnumerated))
		}
		return answer
	}
}

func controlsIn(p wire.Parser) map[string]string {
	values := map[string]string{}
	if p.More() {
		for list := p.Enter(wire.Constructed(0)); list.More(); {
			c := list.Enter(wire.TagSequence)
			oid := c.Bytes(wire.TagString)
			values[oid], _ = c.Optional(wire.TagString)
		}
	}
	return values
}

func valuesIn(attributes wire.Parser) string {
	var values []string
	for attributes.More() {
		a := attributes.Enter(wire.TagSequence)
		name := a.Bytes(wire.TagString)
		for _, value := range a.Strings(wire.TagSet) {
			values = append(values, " "+name+":"+value)
		}
	}
	return strings.Join(slices.Sorted(slices.Values(values)), "")
}

func dereferenced(value string) string {
	if value == "" {
		return ""
	}
	var links []string
	p := wire.NewParser(value)
	for list := p.Enter(wire.TagSequence); list.More(); {
		link := list.Enter(wire.TagSequence)
		line := " > " + link.Bytes(wire.TagString) + ":" + link.Bytes(wire.TagString)
		if link.More() {
			line += valuesIn(link.Enter(wire.Constructed(0)))
		}
		links = append(links, line)
	}
	return strings.Join(slices.Sorted(slices.Values(links)), "")
}

// find searches the whole directory for the attributes in a list with commas.
func (r raw) find(filter, attributes string, controls ...client.Control) reply {
	return r.exchange(message(2, wire.KindSearch, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, suffix)
		*b = append(append(*b, wholeSubtree...), must(client.CompileFilter(filter)).Bytes()...)
		appendStrings(b, attributes)
	}), controls...)
}

func appendStrings(b *wire.Buffer, withCommas string) {
	list := b.Open(wire.TagSequence)
	for item := range strings.SplitSeq(withCommas, ",") {
		b.Bytes(wire.TagString, item)
	}
	b.Close(list)
}

func (r raw) whoAmI(controls ...client.Control) reply {
	return r.exchange(extendedMessage(2, "1.3.6.1.4.1.4203.1.11.3"), controls...)
}

func saslMessage(mechanism string, credentials ...string) wire.Buffer {
	return message(1, wire.KindBind, func(b *wire.Buffer) {
		b.Int(wire.TagInteger, 3)
		b.Bytes(wire.TagString, "")
		step := b.Open(wire.Constructed(3))
		for _, field := range append([]string{mechanism}, credentials...) {
			b.Bytes(wire.TagString, field)
		}
		b.Close(step)
	})
}

// sasl returns the code of a SASL bind, with whom the connection is bound as afterwards.
func (r raw) sasl(mechanism, credentials string) reply {
	return reply{Code: r.exchange(saslMessage(mechanism, credentials)).Code, Value: r.whoAmI().Value}
}

func (r raw) secured(config *tls.Config) raw {
	r.exchange(extendedMessage(1, wire.OIDStartTLS))
	session := tls.Client(r.Conn, config)
	return raw{session, bufio.NewReader(session)}
}

var relax = client.NewControlString("1.3.6.1.4.1.4203.666.5.12", true, "")

func actingAs(authzID string) client.Control {
	return client.NewControlString("2.16.840.1.113730.3.4.18", true, authzID)
}

// sequenceControl returns a critical control whose value is a sequence.
func sequenceControl(oid string, fill func(*wire.Buffer)) *client.ControlString {
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	fill(&value)
	value.Close(sequence)
	return client.NewControlString(oid, true, string(value))
}

func matchedValues(tests ...string) client.Control {
	return sequenceControl("1.2.826.0.1.3344810.2.3", func(b *wire.Buffer) {
		for _, test := range tests {
			*b = append(*b, must(client.CompileFilter(test)).Bytes()...)
		}
	})
}

// deref takes specifications as ldapsearch does, such as "member:cn,uid".
func deref(specs ...string) *client.ControlString {
	return sequenceControl(oidDeref, func(b *wire.Buffer) {
		for _, spec := range specs {
			link, wanted, _ := strings.Cut(spec, ":")
			item := b.Open(wire.TagSequence)
			b.Bytes(wire.TagString, link)
			appendStrings(b, wanted)
			b.Close(item)
		}
	})
}

func listView(before, after int, target func(*wire.Buffer)) client.Control {
	return sequenceControl("2.16.840.1.113730.3.4.9", func(b *wire.Buffer) {
		b.Int(wire.TagInteger, int32(before))
		b.Int(wire.TagInteger, int32(after))
		target(b)
	})
}

func byOffset(before, after, offset, count int) client.Control {
	return listView(before, after, func(b *wire.Buffer) {
		place := b.Open(wire.Constructed(0))
		b.Int(wire.TagInteger, int32(offset))
		b.Int(wire.TagInteger, int32(count))
		b.Close(place)
	})
}

func byValue(before, after int, value string) client.Control {
	return listView(before, after, func(b *wire.Buffer) { b.Bytes(wire.Primitive(1), value) })
}
