// Package schemaexchange reconciles a group's schema with that of the server at the other
// end of a link: it reads the peer's, has schemamerge widen ours, and pushes ours to a
// repnode that lacks some of it. Start at Exchange.
package schemaexchange

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service/schemamerge"
	"github.com/repnode/repnode/internal/store/catalog"
)

var (
	kinds       = []schema.Kind{schema.KindAttribute, schema.KindClass}
	attributeOf = map[schema.Kind]string{schema.KindAttribute: "attributeTypes", schema.KindClass: "objectClasses"}
)

// Local is the schema of the group that runs the link.
type Local interface {
	// Schema returns the schema and its stamp.
	Schema() (*schema.Schema, string, error)
	// Extend stores definitions, and returns once Schema shows them.
	Extend(defs []schema.Definition) error
}

// Exchange keeps a schema reconciled with one peer's. It is not for concurrent use.
type Exchange struct {
	// Origin is what learned definitions say that they were learned from.
	Origin string

	// subschema is the DN of the peer's subschema entry.
	subschema string
	repnode   bool
	// ours, theirs and digest say which two schemas the report is about.
	ours, theirs string
	digest       [sha256.Size]byte
	report       Report
}

// Repnode reports whether the peer has said that it is one.
func (x *Exchange) Repnode() bool { return x.repnode }

// Reconcile learns from the peer and, where that makes ours a superset, pushes it. Unless
// forced it does so only the first time and when a stamp has changed, and otherwise costs
// one small search. A peer that refuses is no error: the report says so.
func (x *Exchange) Reconcile(conn *client.Conn, local Local, force bool) (Report, error) {
	s, ours, err := local.Schema()
	if err != nil {
		return x.report, err
	}
	// Both stamps are read before what they stand for, so a change in between shows next time.
	theirs, err := x.peerStamp(conn, force)
	if err == nil && ours == x.ours && theirs == x.theirs && !force {
		return x.report, nil
	}
	var entry directory.Entry
	if err == nil {
		entry, err = readEntry(conn, x.subschema, attributeOf[schema.KindAttribute], attributeOf[schema.KindClass])
	}
	if _, refused := errors.AsType[*directory.Error](err); refused {
		x.ours, x.report = "", Report{Trouble: "the provider's schema cannot be read: " + err.Error()}
		return x.report, nil
	} else if err != nil {
		return x.report, err
	}
	if digest := sha256.Sum256(fmt.Append(nil, entry.Attributes)); digest != x.digest || ours != x.ours || x.report.Trouble != "" {
		x.digest, x.ours = digest, ""
		if err := x.exchange(conn, local, s, entry); err != nil {
			return x.report, err
		}
	}
	x.theirs = theirs
	return x.report, nil
}

// exchange sets x.ours only if there is no point in trying again before a schema changes.
func (x *Exchange) exchange(conn *client.Conn, local Local, before *schema.Schema, entry directory.Entry) error {
	theirs, unreadable := definitions(entry)
	// Every group has these, or its own in their place.
	theirs = slices.DeleteFunc(theirs, catalog.Adopted)
	merged := schemamerge.Merge(before, theirs, x.Origin)
	if len(merged.Learned) > 0 {
		if err := local.Extend(merged.Learned); err != nil {
			return fmt.Errorf("store the learned schema: %w", err)
		}
	}
	s, stamp, err := local.Schema()
	if err != nil {
		return err
	}
	if len(merged.Learned) == 0 && s != before {
		return x.exchange(conn, local, s, entry)
	}
	x.report = Report{Conflicts: append(unreadable, merged.Conflicts...)}
	if own := schemamerge.WithoutSharedVariants(catalog.OwnDefinitions(s), theirs); len(own) > 0 {
		for _, def := range schemamerge.Lacks(schemamerge.Merge(schema.Standard(), theirs, x.Origin).Schema, own) {
			x.report.PeerLacks = append(x.report.PeerLacks, def.Name())
		}
	}
	if x.repnode && len(x.report.PeerLacks) > 0 && len(unreadable) == 0 && schemamerge.Superset(s, theirs) {
		switch err := push(conn, x.subschema, s, stamp); {
		case err == nil:
			x.report.PeerLacks = nil
		case errors.Is(err, directory.ErrInsufficientAccess):
			x.report.Trouble = "the bind name may not write the provider's schema"
		case errors.As(err, new(*directory.Error)):
			x.report.Trouble = "the provider has not taken this cluster's schema: " + err.Error()
			return nil
		default:
			return fmt.Errorf("push the schema: %w", err)
		}
	}
	x.ours = stamp
	return nil
}

func push(conn *client.Conn, subschema string, s *schema.Schema, stamp string) error {
	mods := []directory.Mod{directory.ReplaceValues(schemamerge.StampAttribute, stamp)}
	for _, def := range catalog.OwnDefinitions(s) {
		if last := &mods[len(mods)-1]; last.Name == attributeOf[def.Kind] {
			last.Values = append(last.Values, def.String())
		} else {
			mods = append(mods, directory.AddValues(attributeOf[def.Kind], def.String()))
		}
	}
	return conn.Modify(subschema, mods...)
}

func (x *Exchange) peerStamp(conn *client.Conn, anew bool) (string, error) {
	if x.subschema == "" || anew {
		root, err := readEntry(conn, "", "subschemaSubentry", "vendorName")
		if err != nil {
			return "", err
		}
		if x.subschema, x.repnode = root.Value("subschemaSubentry"), root.Value("vendorName") == "repnode"; x.subschema == "" {
			return "", &directory.Error{Code: directory.ErrNoSuchAttribute, Message: "its root DSE names no subschema entry"}
		}
	}
	e, err := readEntry(conn, x.subschema, schemamerge.StampAttribute, "modifyTimestamp")
	return e.Value(schemamerge.StampAttribute) + " " + e.Value("modifyTimestamp"), err
}

func readEntry(conn *client.Conn, dn string, attributes ...string) (directory.Entry, error) {
	q := directory.Query{Base: dn, Scope: directory.ScopeBase, Attributes: attributes}
	if dn != "" {
		q.Filter = "(objectClass=subschema)"
	}
	entries, _, err := conn.Collect(q)
	if err != nil {
		return directory.Entry{}, err
	}
	if len(entries) == 0 {
		return directory.Entry{}, &directory.Error{Code: directory.ErrInsufficientAccess, Message: fmt.Sprintf("the bind name cannot see %q", dn)}
	}
	return entries[0], nil
}

// definitions reads each value alone, so that one bad one costs no other. It reads them as
// it would a file of their server, which supplies the matching rules that 389-ds leaves unsaid.
func definitions(subschema directory.Entry) (defs []schema.Definition, unreadable []string) {
	encode := func(value string) string { return base64.StdEncoding.EncodeToString([]byte(value)) }
	for _, kind := range kinds {
		for _, text := range subschema.Values(attributeOf[kind]) {
			record := fmt.Sprintf("dn:: %s\n%s:: %s\n", encode(subschema.DN), attributeOf[kind], encode(text))
			parsed, err := new(schema.FileReader).Read(strings.NewReader(record), "")
			if err != nil {
				unreadable = append(unreadable, schemamerge.Reason(err))
			}
			defs = append(defs, parsed...)
		}
	}
	return defs, unreadable
}
