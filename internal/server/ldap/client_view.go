package ldap

import (
	"context"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/guard"
)

var (
	noAttributes  = []string{"1.1"}
	allAttributes = []string{"*", "+"}
	everything    = filter.Filter{}
)

// clientView is what one client may see, together with the root DSE and the subschema. It must be closed.
type clientView struct {
	guard.View
	conn *conn
}

// openView returns what this member has now, as the operation's client sees it.
func (op *operation) openView() (*clientView, error) {
	v, err := op.conn.openView(op.ctx, op.bound, service.Consistency{})
	if err == nil {
		op.who = v.Who
	}
	return v, err
}

func (c *conn) openView(ctx context.Context, bound *guard.Identity, fresh service.Consistency) (*clientView, error) {
	view, err := c.client.Open(ctx, bound, fresh)
	if err != nil {
		return nil, err
	}
	return &clientView{view, c}, nil
}

// find is guard.View.Find for any entry.
func (l *clientView) find(ctx context.Context, dn string, f filter.Filter, attributes []string) (_ directory.Entry, matched bool, _ error) {
	if e, builtin := l.builtin(dn); builtin {
		return l.findIn(e, f, attributes)
	}
	return l.Find(ctx, dn, f, attributes)
}

// get is find with no filter.
func (l *clientView) get(ctx context.Context, dn string, attributes ...string) (directory.Entry, error) {
	e, _, err := l.find(ctx, dn, everything, attributes)
	return e, err
}
