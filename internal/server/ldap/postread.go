package ldap

import (
	"context"
	"errors"
	"math/big"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/service/guard"
	"github.com/repnode/repnode/internal/store"
)

// entryAfter returns an entry exactly as the transaction at token left it. The store may
// have moved on by then, and an ID allocator that increments and reads back must not be
// shown the next client's number. In that case the change is replayed on the earlier entry.
func (op *operation) entryAfter(ctx context.Context, before *clientView, dn string, token host.Token, attributes []string) (directory.Entry, error) {
	records, err := op.conn.server.config.Service.Node().ReadApplied(ctx, token.VLSN)
	if err != nil {
		return directory.Entry{}, err
	}
	txn, err := store.Decode(records[0].Payload)
	if err != nil {
		return directory.Entry{}, err
	}
	now, err := op.openView()
	if err != nil {
		return directory.Entry{}, err
	}
	defer now.Close()
	if len(txn.Changes) == 0 {
		// Lifting a lockout is logged as logins alone, so there is nothing to replay.
		return now.get(ctx, dn, attributes...)
	}
	change := txn.Changes[0]
	from, err := before.Parse(change.DN)
	if err != nil {
		return directory.Entry{}, err
	}
	to, err := before.Destination(from, change.Change)
	if err != nil {
		return directory.Entry{}, err
	}
	e, unchanged, err := now.find(ctx, to.DN.String(), match.Equal("entryCSN", change.CSN.String()), attributes)
	if unchanged || err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
		return e, err
	}
	// The entry as it was left is not at hand, so a rule that asks about it gives the stricter answer.
	target := access.Target{DN: to.Normal}
	if !before.Allows(access.Read, target, nil) {
		return e, guard.ErrNoSuchEntry
	}
	if change.Op != directory.OpAdd {
		if e, err = before.get(ctx, change.DN, allAttributes...); err != nil {
			return e, err
		}
	}
	e.DN = to.DN.String()
	for _, mod := range append(effects(change, txn.Author, from, to), op.relaxedValues(before)...) {
		if d, err := before.Schema.Describe(mod.Name); err == nil && before.Allows(access.Read, target, d.Type) {
			e.Attributes = replay(e.Attributes, d, mod)
		}
	}
	return before.project(e, attributes), nil
}

// effects returns all that a change does to its entry's attributes.
func effects(c store.Committed, author string, from, to guard.Name) (mods []directory.Mod) {
	set := func(name string, values ...string) { mods = append(mods, directory.ReplaceValues(name, values...)) }
	switch mods = slices.Clone(c.Mods); c.Op {
	case directory.OpAdd:
		for _, a := range c.Attributes {
			set(a.Name, a.Values...)
		}
		set("entryUUID", c.UUID)
		set("creatorsName", author)
		set("createTimestamp", timestamp(c.Time))
	case directory.OpRename:
		for _, ava := range from.DN.RDN() {
			if c.DeleteOldRDN {
				mods = append(mods, directory.DeleteValues(ava.Type, ava.Value))
			}
		}
		for _, ava := range to.DN.RDN() {
			mods = append(mods, directory.AddValues(ava.Type, ava.Value))
		}
	}
	set("entryDN", to.DN.String())
	set("entryCSN", c.CSN.String())
	set("modifiersName", author)
	set("modifyTimestamp", timestamp(c.Time))
	return mods
}

// replay applies a modification that the master has accepted.
func replay(attributes []directory.Attribute, d schema.Description, mod directory.Mod) []directory.Attribute {
	i := slices.IndexFunc(attributes, func(a directory.Attribute) bool { return a.Name == d.String() })
	if i < 0 {
		i, attributes = len(attributes), append(attributes, directory.Attr(d.String()))
	}
	values := slices.Clone(attributes[i].Values)
	switch {
	case mod.Op == directory.ModIncrement:
		for j, value := range values {
			values[j] = sum(value, mod.Values[0])
		}
	case mod.Op == directory.ModReplace, len(mod.Values) == 0:
		values = mod.Values
	case mod.Op == directory.ModDelete:
		values = without(d.Type, values, mod.Values)
	default:
		values = append(values, without(d.Type, slices.Clone(mod.Values), values)...)
	}
	if attributes[i].Values = values; len(values) == 0 {
		return slices.Delete(attributes, i, i+1)
	}
	return attributes
}

// without removes from values, in place, those that equal one of others.
func without(t *schema.AttributeType, values, others []string) []string {
	normal := func(value string) string {
		form, _ := t.Normalize(nil, value) // it never fails for a stored value
		return string(form)
	}
	unwanted := make(map[string]bool, len(others))
	for _, other := range others {
		unwanted[normal(other)] = true
	}
	return slices.DeleteFunc(values, func(value string) bool { return unwanted[normal(value)] })
}

func sum(a, b string) string {
	var x, y big.Int
	x.SetString(a, 10)
	y.SetString(b, 10)
	return x.Add(&x, &y).String()
}
