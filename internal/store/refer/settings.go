package refer

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// Settings makes the settings of ed follow a move, and adds that to logged, the change that its
// transaction has so far, which may be nil and is never altered. The access rules follow only
// with references on. The default policy and the bases of uniqueness rules always follow a rename.
func Settings(ed *tree.Editor, logged *pb.ConfigChange, m names.Move) (*pb.ConfigChange, error) {
	c, change := ed.Catalog, new(pb.ConfigChange)
	if c.Safeguards() == nil {
		return logged, nil
	}
	if rules, err := c.Rules(); err == nil && len(c.References()) > 0 {
		var references []*schema.AttributeType
		for _, kind := range c.References() {
			references = append(references, kind.Type)
		}
		if text, changed := rules.Follow(m, references...); changed {
			change.Access = &text
		}
	}
	if dn, concerned := m.Follow(c.Schema, c.Safeguards().PasswordPolicy); concerned && m.To != nil {
		change.PasswordPolicy = &dn
	}
	for _, rule := range c.Unique() {
		if base, concerned := m.Follow(c.Schema, rule.Definition.Base); concerned && m.To != nil {
			change.RemoveUnique = append(change.RemoveUnique, rule.Definition)
			change.AddUnique = append(change.AddUnique, &pb.UniqueRule{Attribute: rule.Kind.Name, Base: base})
		}
	}
	if proto.Size(change) == 0 {
		return logged, nil
	}
	next, err := c.With("", change)
	if err != nil {
		return nil, err
	}
	ed.Catalog = next
	return combine(c.Schema, logged, change), nil
}

// combine returns one change that does what two do in turn. Removals come first in a change,
// so a rule that the first adds and the second removes is left out of both.
func combine(s *schema.Schema, first, second *pb.ConfigChange) *pb.ConfigChange {
	both := cmp.Or(proto.CloneOf(first), new(pb.ConfigChange))
	both.Access, both.PasswordPolicy = cmp.Or(second.Access, both.Access), cmp.Or(second.PasswordPolicy, both.PasswordPolicy)
	for _, gone := range second.RemoveUnique {
		added := len(both.AddUnique)
		both.AddUnique = slices.DeleteFunc(both.AddUnique, func(rule *pb.UniqueRule) bool {
			base, _ := s.ParseDN(rule.Base) // It has been parsed before.
			return s.Attribute(rule.Attribute) == s.Attribute(gone.Attribute) && base.String() == gone.Base
		})
		if len(both.AddUnique) == added {
			both.RemoveUnique = append(both.RemoveUnique, gone)
		}
	}
	both.AddUnique = append(both.AddUnique, second.AddUnique...)
	return both
}
