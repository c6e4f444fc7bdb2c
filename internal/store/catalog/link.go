package catalog

import (
	"cmp"
	"crypto/x509"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	pb "github.com/repnode/repnode/proto"
)

const (
	maxLinks              = 256
	defaultKeepTombstones = 30 * 24 * time.Hour
	// maxMicros keeps a duration from overflowing.
	maxMicros = 1 << 52
)

// Region is a subtree less some of its branches, in normalised DNs.
type Region struct {
	Base     string
	Excludes []string
}

// Holds reports whether a name lies in the region.
func (r Region) Holds(name string) bool {
	return names.Within(name, r.Base) && !slices.ContainsFunc(r.Excludes, func(top string) bool { return names.Within(name, top) })
}

// Meets reports whether the region has a name at or below top.
func (r Region) Meets(top string) bool { return r.Holds(top) || names.Within(r.Base, top) }

// Link is a stored link with its names parsed. It must not be changed.
type Link struct {
	*pb.StoredLink
	Region
	// Filter is nil if the link takes every entry.
	Filter *match.Matcher
}

// Name returns the link's name.
func (l *Link) Name() string { return l.GetDefinition().GetName() }

// Interval returns the time between the rounds of a link that does not stay connected.
func (l *Link) Interval() time.Duration {
	return cmp.Or(time.Duration(l.Definition.IntervalMicros)*time.Microsecond, time.Minute)
}

// NoSuchLink is the refusal of a name that no link has.
func NoSuchLink(name string) error {
	return directory.ErrNoSuchEntry.Errorf("there is no link %.80q; `repnode link list` shows them all", name)
}

// SameScope reports whether two links ask their providers for the same entries.
func (l *Link) SameScope(other *Link) bool {
	return l.Base == other.Base && slices.Equal(l.Excludes, other.Excludes) && l.Definition.Filter == other.Definition.Filter
}

// Links lists the links, oldest first. The list must not be changed.
func (c *Catalog) Links() []*Link { return c.links }

// Link returns the link with this number, or nil.
func (c *Catalog) Link(number uint64) *Link {
	if i := slices.IndexFunc(c.links, func(l *Link) bool { return l.Number == number }); i >= 0 {
		return c.links[i]
	}
	return nil
}

// Mirrors reports whether the group holds nothing in l's region but what l's provider says.
func (c *Catalog) Mirrors(l *Link) bool {
	return c.SID() == 0 && !slices.ContainsFunc(c.links, func(other *Link) bool { return other != l && other.Base == l.Base })
}

// Merges reports whether a link merges by value, so that the store keeps marks of all writes.
func (c *Catalog) Merges() bool { return c.merges }

// OwnsSID reports whether the CSNs with the group's SID are its own. With SID 0 and a link, they are the provider's.
func (c *Catalog) OwnsSID() bool { return c.SID() != 0 || len(c.links) == 0 }

// Fills reports whether a name is l's to fill: it lies in l's region, and in that of no link with a deeper base.
func (c *Catalog) Fills(l *Link, name string) bool {
	return l.Holds(name) && !slices.ContainsFunc(c.links, func(inner *Link) bool {
		return inner.Base != l.Base && names.Within(inner.Base, l.Base) && inner.Holds(name)
	})
}

// KeepTombstones returns how long deletes are remembered.
func (c *Catalog) KeepTombstones() time.Duration { return KeepTombstones(c.stored) }

// KeepTombstones returns the time that settings mean.
func KeepTombstones(s *pb.StoredSettings) time.Duration {
	return cmp.Or(Duration(s.KeepTombstonesMicros), defaultKeepTombstones)
}

// NormalSuffix returns the normalised DN of the topmost entry.
func (c *Catalog) NormalSuffix() string { return c.normalSuffix }

// Normal returns the normalised form of a DN.
func (c *Catalog) Normal(text string) (string, error) { return names.Normal(c.Schema, text) }

func (c *Catalog) parseLink(stored *pb.StoredLink) (_ *Link, err error) {
	l, def := &Link{StoredLink: stored}, stored.GetDefinition()
	if l.Base, err = c.Normal(def.GetBase()); err != nil {
		return nil, err
	}
	if !names.Within(l.Base, c.normalSuffix) {
		return nil, directory.ErrUnwilling.Errorf("the base %s of link %s is outside the suffix %s", def.GetBase(), l.Name(), c.Suffix())
	}
	for _, text := range def.GetExcludes() {
		top, err := c.Normal(text)
		if err != nil {
			return nil, err
		}
		if top == l.Base || !names.Within(top, l.Base) {
			return nil, directory.ErrUnwilling.Errorf("link %s cannot exclude %s, which is not below its base %s", l.Name(), text, def.GetBase())
		}
		l.Excludes = append(l.Excludes, top)
	}
	if slices.Sort(l.Excludes); def.GetFilter() == "" {
		return l, nil
	}
	parsed, err := filter.Parse(def.GetFilter())
	if err != nil || Unfiltered(parsed) {
		return l, err
	}
	if name := c.unstored(parsed); name != "" {
		return nil, directory.ErrUnwilling.Errorf("the filter of link %s cannot use %s: it is not among the attributes that are copied, so the cluster could not tell which entries are the link's to delete", l.Name(), name)
	}
	l.Filter, err = match.Compile(parsed, c.Schema)
	return l, err
}

// unstored names an attribute of f that an entry does not hold among its values, or returns "".
func (c *Catalog) unstored(f filter.Filter) string {
	if t := c.Schema.Attribute(strings.SplitN(f.Attribute, ";", 2)[0]); t != nil && (Derived(t.Name()) || t.Name() == EntryUUID || t.Name() == EntryCSN) {
		return t.Name()
	}
	for _, child := range f.Children {
		if name := c.unstored(child); name != "" {
			return name
		}
	}
	return ""
}

// Unfiltered reports whether f is one of the usual ways to ask for every entry.
func Unfiltered(f filter.Filter) bool {
	return f.Kind == filter.And && len(f.Children) == 0 || f.Kind == filter.Present && strings.EqualFold(f.Attribute, ObjectClass)
}

func editLinks(stored *pb.StoredSettings, change *pb.ConfigChange) error {
	set(&stored.KeepTombstonesMicros, change.KeepTombstonesMicros)
	place := func(name string) int {
		return slices.IndexFunc(stored.Links, func(l *pb.StoredLink) bool { return l.GetDefinition().GetName() == name })
	}
	for _, edit := range []struct {
		name string
		do   func(i int)
	}{
		{change.RemoveLink, func(i int) { stored.Links = slices.Delete(stored.Links, i, i+1) }},
		{change.PauseLink, func(i int) { stored.Links[i].Paused = true }},
		{change.ResumeLink, func(i int) { stored.Links[i].Paused = false }},
		{change.ReloadLink, func(i int) { stored.Links[i].Reloads++ }},
	} {
		if i := place(edit.name); i >= 0 {
			edit.do(i)
		} else if edit.name != "" {
			return NoSuchLink(edit.name)
		}
	}
	switch def := proto.CloneOf(change.AddLink); {
	case def == nil:
	case place(def.Name) >= 0:
		return directory.ErrEntryExists.Errorf("there is a link %s already; to change it, remove it first", def.Name)
	case len(stored.Links) == maxLinks:
		return directory.ErrLimitExceeded.Errorf("a cluster has at most %d links", maxLinks)
	default:
		def.Base = cmp.Or(def.Base, stored.Suffix)
		stored.LastLink++
		stored.Links = append(stored.Links, &pb.StoredLink{Definition: def, Number: stored.LastLink})
	}
	return nil
}

var linkName = regexp.MustCompile(`^[\pL\pN][\pL\pN._-]{0,63}$`)

// CheckLink refuses a definition that could never work, as far as that shows without a schema.
func CheckLink(def *pb.LinkDefinition) error {
	switch {
	case !linkName.MatchString(def.Name):
		return directory.ErrInvalidSyntax.Errorf("a link's name has 1 to 64 letters, digits, dots, dashes and underscores, and starts with a letter or digit; %.80q does not", def.Name)
	case len(def.Urls) == 0:
		return directory.ErrInvalidSyntax.Errorf("a link needs the URL of its provider")
	case (def.BindDn == "") != (len(def.Password) == 0):
		return directory.ErrInvalidSyntax.Errorf("a link needs both a bind name and a password, or neither")
	case def.Merge && def.Mode == pb.LinkDefinition_MODE_POLL:
		return directory.ErrUnwilling.Errorf("a link that polls cannot merge: only another repnode can say when each value was written")
	case def.IntervalMicros > maxMicros:
		return directory.ErrLimitExceeded.Errorf("the link's interval is over a century")
	case len(def.Ca) > 0 && !x509.NewCertPool().AppendCertsFromPEM(def.Ca):
		return directory.ErrInvalidSyntax.Errorf("the link's CA holds no certificate in PEM")
	}
	for i, text := range def.Urls {
		// The text is not shown: it may hold a password.
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "ldap" && u.Scheme != "ldaps" || u.Hostname() == "" || u.User != nil || len(u.Path) > 1 || u.RawQuery+u.Fragment != "" {
			return directory.ErrInvalidSyntax.Errorf("URL number %d is not ldap://HOST[:PORT] or ldaps://HOST[:PORT]", i+1)
		}
	}
	return nil
}
