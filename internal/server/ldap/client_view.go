package ldap

import (
	"context"
	"iter"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
)

var (
	noAttributes  = []string{"1.1"}
	allAttributes = []string{"*", "+"}
	everything    = filter.Filter{}
)

// clientView is the directory at one VLSN, as one client may see it. It must be closed.
type clientView struct {
	*compiledSettings
	view *store.View
	conn *conn
	// who is the client as it counts now, which may be less than it has bound as.
	who *identity
	// grant is nil for the administrator.
	grant *access.Grant
	// restricted is set while the client may do nothing but change its password.
	restricted bool
}

// openView returns what this member has now, as the operation's client sees it.
func (op *operation) openView() (*clientView, error) {
	v, err := op.conn.openView(op.ctx, op.bound, service.Consistency{})
	if err == nil {
		op.who = v.who
	}
	return v, err
}

func (c *conn) openView(ctx context.Context, bound *identity, fresh service.Consistency) (*clientView, error) {
	view, err := c.server.config.Service.View(ctx, fresh)
	if err != nil {
		return nil, err
	}
	v := &clientView{view: view, conn: c}
	if v.compiledSettings, err = c.server.settings.of(view); err == nil {
		err = c.enter(v, bound)
	}
	if err != nil {
		view.Close()
		return nil, err
	}
	return v, nil
}

func equal(attribute, value string) filter.Filter {
	return filter.Filter{Kind: filter.Equal, Attribute: attribute, Value: value}
}

func (v *clientView) close() { v.view.Close() }

// unrestricted returns the same view with nothing hidden, for the server's own look-ups.
func (v *clientView) unrestricted() *clientView {
	return &clientView{compiledSettings: v.compiledSettings, view: v.view, conn: v.conn}
}

// target returns the entry with a name for the access rules, which refuse what they would have to ask an unreadable one.
func (v *clientView) target(n name) access.Target {
	if v.grant != nil && v.grant.NeedsEntries() {
		if target, err := v.view.Target(n.normal); err == nil {
			return target
		}
	}
	return access.Target{DN: n.normal}
}

// allows is access.Grant.Allows for any client.
func (v *clientView) allows(level access.Level, e access.Target, t *schema.AttributeType) bool {
	return v.grant == nil || v.grant.Allows(level, e, t)
}

var errNoSuchEntry = directory.ErrNoSuchEntry.Errorf("no such entry")

// matches yields what the client may see of a selection.
func (v *clientView) matches(ctx context.Context, s store.Selection) iter.Seq2[store.Match, error] {
	if s.Base == "" {
		// To the store that would mean the suffix.
		return func(yield func(store.Match, error) bool) { yield(store.Match{}, errNoSuchEntry) }
	}
	if v.grant != nil {
		s.Visibility = v.grant.Visibility
	}
	return v.view.Select(ctx, s)
}

// find returns the entry with a DN if it matches f. It fails with ErrNoSuchEntry if
// the entry is absent or hidden, and then gives the nearest ancestor that is neither.
func (v *clientView) find(ctx context.Context, dn string, f filter.Filter, attributes []string) (_ directory.Entry, matched bool, _ error) {
	if e, builtin := v.builtin(dn); builtin {
		return v.findIn(e, f, attributes)
	}
	for match, err := range v.matches(ctx, store.Selection{Base: dn, Scope: directory.ScopeBase, Filter: f, Attributes: attributes}) {
		return match.Entry, err == nil, err
	}
	return directory.Entry{}, false, nil
}

// get is find with no filter.
func (v *clientView) get(ctx context.Context, dn string, attributes ...string) (directory.Entry, error) {
	e, _, err := v.find(ctx, dn, everything, attributes)
	return e, err
}
