package client

import (
	"errors"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/wire"
)

// searchPatience is how long a server may be silent in the middle of a plain search.
const searchPatience = 5 * time.Minute

// Collect runs a search to its end, and returns the entries and the result. It
// returns no entries unless the server has said that they are all.
func (c *Conn) Collect(q directory.Query, controls ...wire.Control) (entries []directory.Entry, _ Response, _ error) {
	result, err := c.Each(q, func(e directory.Entry) { entries = append(entries, e) }, controls...)
	if err != nil {
		return nil, Response{}, err
	}
	return entries, result, nil
}

// Each runs a search to its end, shows each entry as it comes, and returns the result.
func (c *Conn) Each(q directory.Query, visit func(directory.Entry), controls ...wire.Control) (Response, error) {
	if err := c.Search(q, controls...); err != nil {
		return Response{}, err
	}
	for {
		switch response, err := c.Next(searchPatience); {
		case err != nil, response.Kind == Result:
			return response, err
		case response.Kind == Entry:
			visit(response.Entry)
		}
	}
}

// Modify adds, deletes and replaces values of an entry.
func (c *Conn) Modify(dn string, mods ...directory.Mod) error {
	operations := map[directory.ModOp]int32{directory.ModAdd: 0, directory.ModDelete: 1, directory.ModReplace: 2}
	return c.call(wire.KindModify, func(b *wire.Buffer) {
		b.Bytes(wire.TagString, dn)
		list := b.Open(wire.TagSequence)
		for _, mod := range mods {
			change := b.Open(wire.TagSequence)
			b.Int(wire.TagEnumerated, operations[mod.Op])
			attribute := b.Open(wire.TagSequence)
			b.Bytes(wire.TagString, mod.Name)
			values := b.Open(wire.TagSet)
			for _, value := range mod.Values {
				b.Bytes(wire.TagString, value)
			}
			b.Close(values)
			b.Close(attribute)
			b.Close(change)
		}
		b.Close(list)
	})
}

// AsStored returns the controls that ask for entries as the server replicates them: with its glue
// and, at a repnode, without logins and dynamic members. slapd would log that control at each search.
func (c *Conn) AsStored() ([]wire.Control, error) {
	root, _, err := c.Collect(directory.Query{Scope: directory.ScopeBase, Attributes: []string{"vendorName"}})
	if len(root) > 0 && root[0].Value("vendorName") == "repnode" {
		return []wire.Control{ManageDsaIT, {OID: contentsync.OIDPeer}}, nil
	} else if _, refused := errors.AsType[*directory.Error](err); refused {
		err = nil
	}
	return []wire.Control{ManageDsaIT}, err
}
