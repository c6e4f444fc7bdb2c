package learn

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory/schema"
)

// StampAttribute is where a subschema entry shows its stamp.
const StampAttribute = "nsSchemaCSN"

var attributeOf = map[schema.Kind]string{schema.KindAttribute: "attributeTypes", schema.KindClass: "objectClasses"}

// Local is the schema of the group that runs the link.
type Local interface {
	// Schema returns the schema and its stamp.
	Schema() (*schema.Schema, string, error)
	// Extend stores definitions, and returns once Schema shows them.
	Extend(defs []schema.Definition) error
}

// Report is how the two schemas differ after an exchange.
type Report struct {
	// Conflicts says why each of the peer's definitions that were not learned was not.
	Conflicts []string
	// PeerLacks names our own definitions that the peer does not have in full.
	PeerLacks []string
	// Trouble says why the peer's schema could not be read, or ours not be pushed.
	Trouble string
}

// Exchange keeps a schema reconciled with one peer's, over one connection. It is not for concurrent use.
type Exchange struct {
	Conn  *ldap.Conn
	Local Local
	// Origin is what learned definitions say that they were learned from.
	Origin string

	// subschema is the DN of the peer's subschema entry.
	subschema string
	repnode   bool
	// seen holds the stamps that report is about.
	seen   stamps
	report Report
}

type stamps struct{ ours, theirs string }

// Reconcile learns from the peer and, where that makes ours a superset, pushes it. Unless
// forced it does so only the first time and when a stamp has changed, and otherwise costs
// one small search. A peer that refuses is no error: the report says so.
func (x *Exchange) Reconcile(force bool) (Report, error) {
	err := x.reconcile(force)
	if answer, ok := errors.AsType[*ldap.Error](err); ok && answer.ResultCode < ldap.ErrorNetwork {
		x.report.Trouble, err = err.Error(), nil
	}
	return x.report, err
}

func (x *Exchange) reconcile(force bool) error {
	ours, stamp, err := x.Local.Schema()
	if err != nil {
		return err
	}
	// Both stamps are read before what they stand for, so a change in between shows next time.
	now := stamps{ours: stamp}
	if now.theirs, err = x.peerStamp(); err != nil || now == x.seen && !force {
		return err
	}
	theirs, unreadable, err := x.peerDefinitions()
	if err != nil {
		return err
	}
	merged := Merge(ours, theirs, x.Origin)
	if len(merged.Learned) > 0 {
		if err := x.Local.Extend(merged.Learned); err != nil {
			return fmt.Errorf("store the learned schema: %w", err)
		}
		// Another edit may have come in along with ours.
		if ours, now.ours, err = x.Local.Schema(); err != nil {
			return err
		}
	}
	x.seen, x.report = now, Report{Conflicts: append(unreadable, merged.Conflicts...)}
	lacking := Lacks(Merge(schema.Standard(), theirs, x.Origin).Schema, ours.UserDefinitions())
	for _, def := range lacking {
		x.report.PeerLacks = append(x.report.PeerLacks, def.Name())
	}
	if !x.repnode || len(lacking) == 0 || len(unreadable) > 0 || !Superset(ours, theirs) {
		return nil
	}
	if err := x.push(ours, now.ours); err != nil {
		return fmt.Errorf("push the schema: %w", err)
	}
	x.report.PeerLacks = nil
	return nil
}

func (x *Exchange) push(s *schema.Schema, stamp string) error {
	request := ldap.NewModifyRequest(x.subschema, nil)
	texts := map[schema.Kind][]string{}
	for _, def := range s.UserDefinitions() {
		texts[def.Kind] = append(texts[def.Kind], def.String())
	}
	for kind, values := range texts {
		request.Add(attributeOf[kind], values)
	}
	request.Replace(StampAttribute, []string{stamp})
	return x.Conn.Modify(request)
}

func (x *Exchange) peerStamp() (string, error) {
	if x.subschema == "" {
		root, err := x.read("", "(objectClass=*)", "subschemaSubentry", "vendorName")
		if err != nil {
			return "", err
		}
		x.subschema, x.repnode = root.GetEqualFoldAttributeValue("subschemaSubentry"), root.GetEqualFoldAttributeValue("vendorName") == "repnode"
		if x.subschema == "" {
			return "", hidden("the root DSE names no subschema entry")
		}
	}
	e, err := x.read(x.subschema, "(objectClass=subschema)", StampAttribute, "modifyTimestamp")
	if err != nil {
		return "", err
	}
	return e.GetEqualFoldAttributeValue(StampAttribute) + " " + e.GetEqualFoldAttributeValue("modifyTimestamp"), nil
}

func (x *Exchange) peerDefinitions() (defs []schema.Definition, unreadable []string, _ error) {
	e, err := x.read(x.subschema, "(objectClass=subschema)", attributeOf[schema.KindAttribute], attributeOf[schema.KindClass])
	if err != nil {
		return nil, nil, err
	}
	for _, kind := range []schema.Kind{schema.KindAttribute, schema.KindClass} {
		for _, text := range e.GetEqualFoldAttributeValues(attributeOf[kind]) {
			parsed, err := parse(x.subschema, kind, text)
			if err != nil {
				unreadable = append(unreadable, reason(err))
			}
			defs = append(defs, parsed...)
		}
	}
	return slices.Clip(defs), unreadable, nil
}

// parse reads a definition as a file of its server would be read, which supplies
// the matching rules that 389-ds leaves unsaid.
func parse(subschema string, kind schema.Kind, text string) ([]schema.Definition, error) {
	encode := func(value string) string { return base64.StdEncoding.EncodeToString([]byte(value)) }
	record := fmt.Sprintf("dn:: %s\n%s:: %s\n", encode(subschema), attributeOf[kind], encode(text))
	return new(schema.FileReader).Read(strings.NewReader(record), "")
}

func (x *Exchange) read(dn, filter string, attributes ...string) (*ldap.Entry, error) {
	result, err := x.Conn.Search(ldap.NewSearchRequest(dn, ldap.ScopeBaseObject, ldap.NeverDerefAliases, 0, 0, false, filter, attributes, nil))
	if err != nil {
		return nil, fmt.Errorf("read the peer's schema: %w", err)
	}
	if len(result.Entries) == 0 {
		return nil, hidden(fmt.Sprintf("the bind name cannot see %q", dn))
	}
	return result.Entries[0], nil
}

// hidden words a silent refusal like a spoken one.
func hidden(how string) error {
	return fmt.Errorf("read the peer's schema: %w", ldap.NewError(ldap.LDAPResultInsufficientAccessRights, errors.New(how)))
}
