package catalog

import (
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
)

// Name is a DN that fits the schema.
type Name struct {
	// DN is in the spelling that is stored and shown.
	DN directory.DN
	// Path leads from the root to the entry: the normalised suffix, then one
	// normalised RDN for each level. It is nil for a name outside the suffix.
	Path []string
}

// ParseName parses a DN. It fails with ErrInvalidDN or ErrLimitExceeded.
func (c *Catalog) ParseName(text string) (Name, error) {
	dn, err := c.Schema.ParseDN(text)
	if err != nil {
		return Name{}, err
	}
	buf := scratch.Get().(*[256]byte)
	defer scratch.Put(buf)
	normal, err := c.Schema.NormalizeDN(buf[:0], dn)
	return Name{dn, c.Path(string(normal))}, err
}

// Path returns the Path of a normalised DN, in which every comma separates two RDNs.
func (c *Catalog) Path(normal string) []string {
	below, inside := strings.CutSuffix(normal, c.normalSuffix)
	if !inside || !c.Founded() || below != "" && !strings.HasSuffix(below, ",") {
		return nil
	}
	path := strings.Split(below, ",")
	path[len(path)-1] = c.normalSuffix
	slices.Reverse(path)
	return path
}

// RDN is a relative name that fits the schema.
type RDN struct {
	AVAs   directory.RDN
	Normal string
}

// ParseRDN parses a name of exactly one RDN.
func (c *Catalog) ParseRDN(text string) (RDN, error) {
	avas, err := c.Schema.ParseRDN(text)
	if err != nil {
		return RDN{}, err
	}
	normal, err := c.Schema.NormalizeRDN(nil, avas)
	return RDN{avas, string(normal)}, err
}

// ChosenAdministrator returns the DN that has been set for the administrator, or "".
func (c *Catalog) ChosenAdministrator() string { return c.stored.AdminDn }

// Administrator returns the DN of the administrator.
func (c *Catalog) Administrator() string { return names.Administrator(c.stored.AdminDn, c.Suffix()) }

// IsAdministrator reports whether a DN is that of the administrator.
func (c *Catalog) IsAdministrator(dn string) bool {
	given, errGiven := c.Normal(dn)
	admin, errAdmin := c.Normal(c.Administrator())
	return given == admin && errGiven == nil && errAdmin == nil
}
