package client

import (
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/wire"
)

// searchPatience is how long a server may be silent in the middle of a plain search.
const searchPatience = 5 * time.Minute

// Collect runs a search to its end, and returns the entries and the result. It
// returns no entries unless the server has said that they are all.
func (c *Conn) Collect(q directory.Query, controls ...wire.Control) (entries []directory.Entry, _ Response, _ error) {
	if err := c.Search(q, controls...); err != nil {
		return nil, Response{}, err
	}
	for {
		switch response, err := c.Next(searchPatience); {
		case err != nil:
			return nil, Response{}, err
		case response.Kind == Result:
			return entries, response, nil
		case response.Kind == Entry:
			entries = append(entries, response.Entry)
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
