package ldap

import (
	"context"
	"errors"
	"iter"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn"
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
	// grant is nil for the administrator.
	grant *access.Grant
}

// cachedGrant is a connection's latest grant, with all that it rests on.
type cachedGrant struct {
	basis
	grant *access.Grant
}

type basis struct {
	who              *identity
	compiledSettings *compiledSettings
	// at is set only if the rules name groups, whose members any write may change.
	at vlsn.VLSN
}

// openView returns what this member has now, as the operation's client sees it.
func (op *operation) openView() (*clientView, error) {
	return op.conn.openView(op.ctx, op.who, service.Consistency{})
}

func (c *conn) openView(ctx context.Context, who *identity, fresh service.Consistency) (*clientView, error) {
	view, err := c.server.config.Service.View(ctx, fresh)
	if err != nil {
		return nil, err
	}
	v := &clientView{view: view}
	if v.compiledSettings, err = c.server.settings.of(view); err == nil && !who.admin {
		v.grant, err = c.grantFor(ctx, who, v.unrestricted())
	}
	if err != nil {
		view.Close()
		return nil, err
	}
	return v, nil
}

func (c *conn) grantFor(ctx context.Context, who *identity, v *clientView) (*access.Grant, error) {
	now := basis{who: who, compiledSettings: v.compiledSettings}
	if v.rules.UsesGroups() {
		now.at = v.view.Position().VLSN
	}
	if cached := c.grant.Load(); cached != nil && cached.basis == now {
		return cached.grant, nil
	}
	grant, err := v.rules.For(who.normal, func(group string) (bool, error) {
		member := who.dn.String()
		lists := filter.Filter{Kind: filter.Or, Children: []filter.Filter{equal("member", member), equal("uniqueMember", member)}}
		_, listed, err := v.find(ctx, group, lists, noAttributes)
		if errors.Is(err, directory.ErrNoSuchEntry) {
			return false, nil
		}
		return listed, err
	})
	if err == nil {
		c.grant.Store(&cachedGrant{now, grant})
	}
	return grant, err
}

func equal(attribute, value string) filter.Filter {
	return filter.Filter{Kind: filter.Equal, Attribute: attribute, Value: value}
}

func (v *clientView) close() { v.view.Close() }

// unrestricted returns the same view with nothing hidden, for the server's own look-ups.
func (v *clientView) unrestricted() *clientView {
	return &clientView{compiledSettings: v.compiledSettings, view: v.view}
}

// allows is access.Grant.Allows for any client.
func (v *clientView) allows(level access.Level, n name, t *schema.AttributeType) bool {
	return v.grant == nil || v.grant.Allows(level, n.normal, t)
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
