package judge

import (
	"cmp"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/knownfields"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// Genesis returns the payload of a group's first transaction, with the default indexes added.
func Genesis(s catalog.Settings) ([]byte, error) {
	config := &pb.ConfigChange{
		AddSchema: catalog.Definitions(s.Schema), Sid: new(uint32(s.SID)),
		AdminPassword: &s.AdminPassword, HashCleartext: &s.HashCleartext, Access: &s.Access,
	}
	for _, name := range catalog.DefaultIndexes {
		config.AddIndexes = append(config.AddIndexes, &pb.IndexDefinition{Attribute: name})
	}
	for _, index := range s.Indexes {
		config.AddIndexes = append(config.AddIndexes, &pb.IndexDefinition{Attribute: index.Attribute, Substrings: index.Substrings})
	}
	c, err := catalog.Empty().With(s.Suffix, config)
	if err != nil {
		return nil, err
	}
	suffix, err := c.ParseName(s.Suffix)
	if err != nil {
		return nil, err
	}
	if len(suffix.DN) == 0 {
		return nil, directory.ErrInvalidDN.Errorf("the suffix is blank")
	}
	for _, ava := range suffix.DN.RDN() {
		if _, err := namingKind(c, ava); err != nil {
			return nil, err
		}
	}
	return marshal(&pb.LoggedTransaction{Suffix: suffix.DN.String(), Config: config})
}

func (j *judgement) configure(change *pb.ConfigChange) error {
	if proto.Size(change) > directory.MaxTransactionSize {
		return directory.ErrLimitExceeded.Errorf("the settings are larger than the limit of %d MiB", directory.MaxTransactionSize>>20)
	}
	// The change is logged as it came, and what a replica does not know stops it.
	if encoded, err := proto.Marshal(change); err == nil && knownfields.Check(encoded, change.ProtoReflect().Descriptor()) != nil {
		return directory.ErrUnwilling.Errorf("the change has settings that only a newer repnode knows")
	}
	if change.AddLink != nil {
		if err := catalog.CheckLink(change.AddLink); err != nil {
			return err
		}
	}
	if change.AddSchema != nil || change.RemoveSchema != nil {
		change = proto.CloneOf(change)
		change.SchemaStamp = uint32(j.Catalog.SchemaStamp().Next(j.now, catalog.SchemaStamp(change.SchemaStamp)))
		j.logged.Config = change
	}
	before := j.Tree
	next, err := j.Catalog.With("", change)
	if err == nil {
		err = checkSettings(j.Catalog, next)
	}
	if err != nil {
		return err
	}
	if admin, err := next.Normal(next.Administrator()); err != nil || admin == "" {
		return directory.ErrInvalidDN.Errorf("the administrator needs a DN that fits the schema, and %.200q is none", next.Administrator())
	}
	if j.Catalog = next; restsOnProvisional(before.Catalog, next, change) {
		if err := j.adopt(); err != nil {
			return err
		}
	}
	if err := j.checkSafeguards(change); err != nil {
		return err
	}
	// Adding definitions only ever widens the schema, unless they are variants.
	if proto.Size(change.RemoveSchema) == 0 && !catalog.HasVariants(change.AddSchema) {
		return nil
	}
	if was, is := suffixPath(before.Catalog), suffixPath(next); was != is {
		return directory.ErrUnwilling.Errorf("the change would alter how the suffix is compared")
	}
	for e, err := range before.Entries(1) {
		if err == nil {
			err = j.checkSurvives(before, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func suffixPath(c *catalog.Catalog) string {
	if name, err := c.ParseName(c.Suffix()); err == nil && len(name.Path) == 1 {
		return name.Path[0]
	}
	return ""
}

// checkSurvives refuses a new schema under which e is invalid, or has other keys.
func (j *judgement) checkSurvives(before tree.Tree, e tree.Entry) error {
	cause := j.revalidate(before.Catalog, e)
	refusal, refused := errors.AsType[*directory.Error](cause)
	if !refused {
		return cause
	}
	node, err := before.Node(e)
	if err != nil {
		return err
	}
	return &directory.Error{Code: directory.ErrUnwilling, DN: node.DN, Message: "the schema change would make this entry invalid: " + refusal.Message}
}

func (j *judgement) revalidate(before *catalog.Catalog, e tree.Entry) error {
	for _, a := range e.Attributes {
		if err := j.revalidateValues(before, e.ID, a); err != nil {
			return err
		}
	}
	dn, err := j.Catalog.Schema.ParseDN(e.RDN)
	if err != nil {
		return err
	}
	return checkEntry(j.Tree, e, dn.RDN())
}

func (j *judgement) revalidateValues(before *catalog.Catalog, id layout.ID, a layout.Attribute) error {
	was, err := before.Kind(a.Name)
	if err != nil {
		return err
	}
	is, err := j.Catalog.Kind(a.Name)
	if err != nil {
		return err
	}
	if is.Name != a.Name {
		return directory.ErrUnwilling.Errorf("%s would be called %s", a.Name, is.Name)
	}
	// Values that had no equality rule name no entry. Unless keys hold them, they may gain one that keeps them apart.
	keyless := !was.Comparable() && a.Spilled == 0 && was.Ordered == 0
	if keyless {
		if _, err := distinct(&is, slices.Clone(a.Values), false); err != nil {
			return err
		}
	}
	return j.EachValue(id, a, func(value string) error {
		stored, err := is.Type.Canonical(value)
		if err != nil {
			return err
		}
		old, errOld := was.Normal(value)
		normal, errNew := is.Normal(value)
		if errOld != nil || errNew != nil || stored != value || normal != old && !keyless {
			return directory.ErrUnwilling.Errorf("its values of %s would be compared in another way", a.Name)
		}
		return nil
	})
}

// restsOnProvisional reports whether a change of settings uses a provisional definition, or brings one back.
func restsOnProvisional(before, after *catalog.Catalog, change *pb.ConfigChange) bool {
	provisional := after.Schema.Provisional()
	if len(provisional) == 0 {
		return false
	}
	returns := func(def schema.Definition) bool { return !before.NamesProvisional(def.OID) }
	// A policy writes attributes that no request names.
	if change.GetPasswordPolicy() != "" || slices.ContainsFunc(provisional, returns) {
		return true
	}
	var used []string
	for _, def := range after.Schema.UserDefinitions() {
		used = append(used, slices.Concat(def.Sup, def.Must, def.May)...)
	}
	for _, index := range after.Indexes() {
		used = append(used, index.Attribute)
	}
	if rules, err := after.Rules(); err == nil {
		for _, t := range rules.Attributes() {
			used = append(used, t.Name())
		}
	}
	return slices.ContainsFunc(used, after.NamesProvisional)
}

// adopt adds the catalog's Adoption to the transaction.
func (j *judgement) adopt() (err error) {
	both, added := cmp.Or(proto.CloneOf(j.logged.Config), new(pb.ConfigChange)), j.Catalog.Adoption()
	proto.Merge(both, added)
	both.SchemaStamp = max(both.SchemaStamp, uint32(j.before.SchemaStamp().Next(j.now, 0)))
	j.logged.Config = both
	j.Catalog, err = j.before.With("", both)
	return err
}
