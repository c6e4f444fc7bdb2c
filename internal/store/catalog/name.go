package catalog

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
)

// Name is a DN that fits the schema. Names share their RDNs, which must not be changed.
type Name struct {
	// DN is in the spelling that is stored and shown.
	DN directory.DN
	// Path leads from the root to the entry: the normalised suffix, then one
	// normalised RDN for each level. It is nil for a name outside the suffix.
	Path []string
	// Normal is the normalised DN.
	Normal string
}

// ParseName parses a DN. It fails with ErrInvalidDN or ErrLimitExceeded.
func (c *Catalog) ParseName(text string) (Name, error) {
	// Most names lie below one of a few entries, so only their first RDNs need the work.
	if rdn, above, found := strings.Cut(text, ","); found && len(text) <= maxRemembered && !strings.ContainsAny(rdn, `\";`) {
		own, err := c.Schema.ParseDN(rdn)
		if parent := c.parentNamed(above); parent != nil && err == nil && len(own) == 1 {
			first, err := c.normalOf(own)
			return Name{slices.Concat(own, parent.DN), append(slices.Clip(parent.Path), first), first + "," + parent.Normal}, err
		}
	}
	return c.parseName(text)
}

// ParseParent is ParseName for a DN that probably has children, and so will come again.
func (c *Catalog) ParseParent(text string) (Name, error) {
	if len(text) <= maxRemembered {
		if name := c.parentNamed(text); name != nil {
			return *name, nil
		}
	}
	return c.parseName(text)
}

func (c *Catalog) parseName(text string) (Name, error) {
	dn, err := c.Schema.ParseDN(text)
	if err != nil {
		return Name{}, err
	}
	normal, err := c.normalOf(dn)
	return Name{dn, c.Path(normal), normal}, err
}

func (c *Catalog) normalOf(dn directory.DN) (string, error) {
	buf := scratch.Get().(*[256]byte)
	defer scratch.Put(buf)
	normal, err := c.Schema.NormalizeDN(buf[:0], dn)
	return string(normal), err
}

// maxRemembered is the length of the longest name whose parent is remembered. No spelling of it can pass the limit of a DN.
const maxRemembered = directory.MaxDNSize / 64

// parents remembers parsed names by their text.
type parents [256]atomic.Pointer[spelledName]

type spelledName struct {
	text string
	Name
}

var parentSeed = maphash.MakeSeed()

// parentNamed returns a name at or below the suffix, or nil for any other text.
func (c *Catalog) parentNamed(text string) *Name {
	slot := &c.parents[maphash.String(parentSeed, text)%uint64(len(c.parents))]
	known := slot.Load()
	if known == nil || known.text != text {
		// The copy keeps the name from holding on to a whole request.
		known = &spelledName{text: strings.Clone(text)}
		if name, err := c.parseName(known.text); err == nil {
			known.Name = name
		}
		slot.Store(known)
	}
	if known.Path == nil {
		return nil
	}
	return &known.Name
}

// Author returns a DN as it is stored in creatorsName. It is quickest for the same one again.
func (c *Catalog) Author(text string) (string, error) {
	if last := c.lastAuthor.Load(); last != nil && last[0] == text {
		return last[1], nil
	}
	dn, err := c.Schema.ParseDN(text)
	if err != nil {
		return "", err
	}
	author := dn.String()
	c.lastAuthor.Store(&[2]string{strings.Clone(text), author})
	return author, nil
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
