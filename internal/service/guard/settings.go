package guard

import (
	"sync/atomic"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Settings is all that follows from a group's schema and access rules. It never changes.
type Settings struct {
	Schema *schema.Schema
	Suffix string
	Admin  Identity
	// Password is the type of userPassword.
	Password *schema.AttributeType

	parseName func(string) (catalog.Name, error)
	rules     *access.Rules
	// text is the rules, and adminDN the administrator, as the catalog spells them.
	text, adminDN string
}

// settingsCache keeps the latest Settings, since compiling them costs more than a search.
type settingsCache struct {
	logger hclog.Logger
	latest atomic.Pointer[Settings]
}

func (c *settingsCache) of(view *store.View) (*Settings, error) {
	if p := c.latest.Load(); p != nil && p.Schema == view.Schema() && p.text == view.Access() && p.adminDN == view.Catalog().ChosenAdministrator() {
		return p, nil
	}
	p, err := Compile(view.Catalog(), c.logger)
	if err == nil {
		c.latest.Store(p)
	}
	return p, err
}

// Compile returns the settings of a catalog. The logger hears of rules that cannot be used.
func Compile(c *catalog.Catalog, logger hclog.Logger) (*Settings, error) {
	p := &Settings{Schema: c.Schema, Suffix: c.Suffix(), Password: c.Schema.Attribute(password.Attribute), parseName: c.ParseName, text: c.Access(), adminDN: c.ChosenAdministrator()}
	admin, err := p.Parse(c.Administrator())
	if err != nil {
		return nil, err
	}
	p.Admin = Identity{Name: admin, Admin: true}
	if p.rules, err = c.Rules(); err != nil {
		logger.Error("the access rules do not fit the schema, so only the administrator has access; load new ones", "error", err)
		p.rules = access.Closed(c.Schema)
	}
	return p, nil
}

// Name is a DN in the spelling that is shown, and in the form that is compared.
type Name struct {
	DN     directory.DN
	Normal string
	// spelled is the text that it was parsed from, if any.
	spelled string
}

// Parse reads a DN.
func (p *Settings) Parse(text string) (Name, error) {
	parsed, err := p.parseName(text)
	if err != nil {
		return Name{}, err
	}
	return Name{parsed.DN, parsed.Normal, text}, nil
}

func (p *Settings) name(dn directory.DN) (Name, error) {
	normal, err := p.Schema.NormalizeDN(nil, dn)
	return Name{DN: dn, Normal: string(normal)}, err
}
