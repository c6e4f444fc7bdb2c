package guard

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

var noAttributes = []string{"1.1"}

// View is the directory at one VLSN, as one client may see it. It must be closed.
type View struct {
	*Settings
	// Store hides nothing.
	Store *store.View
	// Who is the client as it counts now, which may be less than it has logged in as.
	Who *Identity
	// Grant is nil for the administrator.
	Grant *access.Grant
	// Restricted is set while the client may do nothing but change its password.
	Restricted bool

	session *Session
}

// Open returns the directory as the client sees it under an identity that it has, or has assumed.
func (c *Session) Open(ctx context.Context, bound *Identity, fresh service.Consistency) (v View, err error) {
	if v.Store, err = c.guard.service.View(ctx, fresh); err != nil {
		return View{}, err
	}
	v.session = c
	if v.Settings, err = c.guard.settings.of(v.Store); err == nil {
		err = c.enter(&v, bound)
	}
	if err != nil {
		v.Close()
		return View{}, err
	}
	return v, nil
}

// Close releases the view. It may be called again.
func (v *View) Close() { v.Store.Close() }

// Unrestricted returns the same view with nothing hidden, for the server's own look-ups.
func (v *View) Unrestricted() *View {
	return &View{Settings: v.Settings, Store: v.Store, session: v.session}
}

// Target returns the entry with a name for the access rules, which refuse what they would have to ask an unreadable one.
func (v *View) Target(n Name) access.Target {
	if v.Grant != nil && v.Grant.NeedsEntries() {
		if target, err := v.Store.Target(n.Normal); err == nil {
			return target
		}
	}
	return access.Target{DN: n.Normal}
}

// Allows is access.Grant.Allows for any client.
func (v *View) Allows(level access.Level, e access.Target, t *schema.AttributeType) bool {
	return v.Grant == nil || v.Grant.Allows(level, e, t)
}

// ErrNoSuchEntry is the same for an entry that is hidden as for one that is absent.
var ErrNoSuchEntry = directory.ErrNoSuchEntry.Errorf("no such entry")

// Matches yields what the client may see of a selection.
func (v *View) Matches(ctx context.Context, s store.Selection) iter.Seq2[store.Match, error] {
	if s.Base == "" {
		// To the store that would mean the suffix.
		return func(yield func(store.Match, error) bool) { yield(store.Match{}, ErrNoSuchEntry) }
	}
	if v.Grant != nil {
		s.Visibility = v.Grant.Visibility
	}
	return v.Store.Select(ctx, s)
}

// Find returns the entry with a DN if it matches f. It fails with ErrNoSuchEntry if
// the entry is absent or hidden, and then gives the nearest ancestor that is neither.
func (v *View) Find(ctx context.Context, dn string, f filter.Filter, attributes []string) (_ directory.Entry, matched bool, _ error) {
	for match, err := range v.Matches(ctx, store.Selection{Base: dn, Scope: directory.ScopeBase, Filter: f, Attributes: attributes}) {
		return match.Entry, err == nil, err
	}
	return directory.Entry{}, false, nil
}

// Get is find with no filter.
func (v *View) Get(ctx context.Context, dn string, attributes ...string) (directory.Entry, error) {
	e, _, err := v.Find(ctx, dn, filter.Filter{}, attributes)
	return e, err
}
