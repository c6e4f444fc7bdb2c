package ldap

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

// compiledSettings is all that follows from a group's schema and access rules. It never changes.
type compiledSettings struct {
	schema    *schema.Schema
	parseName func(string) (catalog.Name, error)
	text      string
	rules     *access.Rules
	suffix    string
	admin     identity
	// adminDN is the administrator as the settings spell it.
	adminDN string
	// password is the type of userPassword.
	password *schema.AttributeType
	// extensions is for the root DSE.
	extensions []string
	// subschema returns the subschema entry.
	subschema func() directory.Entry
}

// settingsCache keeps the latest compiledSettings, since compiling one costs more than a search.
type settingsCache struct {
	logger     hclog.Logger
	started    time.Time
	extensions []string
	latest     atomic.Pointer[compiledSettings]
}

func (c *settingsCache) of(view *store.View) (*compiledSettings, error) {
	s, text, adminDN := view.Schema(), view.Access(), view.Catalog().ChosenAdministrator()
	if p := c.latest.Load(); p != nil && p.schema == s && p.text == text && p.adminDN == adminDN {
		return p, nil
	}
	p := &compiledSettings{schema: s, parseName: view.Catalog().ParseName, text: text, adminDN: adminDN, suffix: view.Suffix(), password: s.Attribute(password.Attribute), extensions: c.extensions}
	admin, err := p.parse(view.Catalog().Administrator())
	if err != nil {
		return nil, err
	}
	p.admin = identity{name: admin, admin: true}
	if p.rules, err = view.Catalog().Rules(); err != nil {
		c.logger.Error("the access rules do not fit the schema, so only the administrator has access; load new ones", "error", err)
		p.rules = access.Closed(s)
	}
	seen, stamp := time.Now(), view.Catalog().SchemaStamp().String()
	p.subschema = sync.OnceValue(func() directory.Entry { return subschemaEntry(s, stamp, c.started, seen) })
	c.latest.Store(p)
	return p, nil
}

// name is a DN in the spelling that is shown, and in the form that is compared.
type name struct {
	dn     directory.DN
	normal string
	// spelled is the text that it was parsed from, if any.
	spelled string
}

func (p *compiledSettings) parse(text string) (name, error) {
	parsed, err := p.parseName(text)
	if err != nil {
		return name{}, err
	}
	return name{parsed.DN, parsed.Normal, text}, nil
}

func (p *compiledSettings) name(dn directory.DN) (name, error) {
	normal, err := p.schema.NormalizeDN(nil, dn)
	return name{dn: dn, normal: string(normal)}, err
}
