package load

import (
	"context"
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/schemaedit"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// supply extends the plan's schema by what an attribute uses of slapd's built-in definitions.
// A dump has those, and no schema file does.
func (p *Plan) supply(a directory.Attribute) {
	name, _, _ := strings.Cut(a.Name, ";")
	switch t := p.schema.Attribute(name); {
	case t == nil:
		p.extend(schemaedit.FromSlapd(p.schema, schema.KindAttribute, name))
	case t.Name() == catalog.ObjectClass:
		for _, class := range a.Values {
			if p.schema.Class(class) == nil {
				p.extend(schemaedit.FromSlapd(p.schema, schema.KindClass, class))
			}
		}
	}
}

func (p *Plan) extend(defs []schema.Definition) {
	if len(defs) == 0 {
		return
	}
	// If the cluster uses the OID for something else, the name stays unknown and is reported as that.
	if next, err := p.schema.Extend(defs...); err == nil {
		p.schema, p.FromSlapd = next, append(p.FromSlapd, defs...)
	}
}

// define adds slapd's definitions to the cluster, or leaves that to the one transaction of an atomic load.
func (s *sender) define(ctx context.Context, defs []schema.Definition) error {
	if len(defs) == 0 {
		return nil
	}
	change := &pb.ConfigChange{AddSchema: catalog.Definitions(defs)}
	if s.Atomic {
		s.config = change
		return nil
	}
	outcomes, err := s.to.Write(ctx, service.Batch{Transactions: []service.Transaction{{Config: change}}})
	if err == nil {
		err = outcomes[0].Err
	}
	if err != nil {
		return fmt.Errorf("%s: add the definitions that it needs from slapd: %w; no entry was applied", s.name, err)
	}
	return nil
}
