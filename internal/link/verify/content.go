package verify

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/link/poll"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// logins lists what servers note of logins without giving the entry a new version.
var logins = []string{"pwdfailuretime", "pwdgraceusetime", "pwdlastsuccess", "authtimestamp"}

// sighting is an entry as both sides have had it at one moment.
type sighting struct {
	// finding is nil if they were the same.
	finding *pb.VerifyLinkResponse_Finding
	sum     [sha256.Size]byte
	// mendable is set if they differ only in references, which the link is about to fetch again.
	mendable bool
	// at is when they were first seen so, and changes counts the other states before that.
	at      time.Time
	changes int
}

func (v *verifier) sight(u layout.UUID, theirs *poll.Fetched) (s sighting, _ error) {
	view, err := v.service.View(v.ctx, service.Consistency{})
	if err != nil {
		return s, err
	}
	defer view.Close()
	ours, err := v.own(view, u)
	var there *directory.Entry
	if theirs != nil {
		there = &theirs.Entry
	}
	if s.finding = Compare(view.Catalog(), there, ours); s.finding != nil {
		s.finding.Dn, s.finding.Text = strings.ToValidUTF8(s.finding.Dn, "?"), strings.ToValidUTF8(s.finding.Text, "?")
		s.sum, s.at = sha256.Sum256(fmt.Append(nil, s.finding.Text, version(there), version(ours))), time.Now()
		if there != nil && ours != nil && !s.finding.Warning {
			s.weighReferences(view, *there, *ours)
		}
	}
	return s, err
}

// version tells the states of an entry apart, and leaves out what changes with other entries, such as contextCSN.
func version(e *directory.Entry) string {
	if e == nil {
		return ""
	}
	return e.DN + e.Value(catalog.EntryCSN) + e.Value("modifyTimestamp")
}

// own returns the entry with a UUID, or nil unless it is among those that the link should fill.
func (v *verifier) own(view *store.View, u layout.UUID) (*directory.Entry, error) {
	byUUID := match.Equal(catalog.EntryUUID, u.String())
	for found, err := range view.Select(v.ctx, store.Selection{Base: v.link.Definition.Base, Filter: byUUID, Attributes: []string{"*", "+"}, Replicated: true}) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			break
		} else if err != nil {
			return nil, err
		}
		if found.Value(catalog.StructuralClass) != tree.GlueClass && (v.link.Filter == nil || v.link.Filter.MatchEntry(found.Entry) == match.True) {
			return &found.Entry, nil
		}
	}
	return nil, nil
}

// Compare returns nil if two copies of an entry, either of which may be missing, have the same content.
func Compare(c *catalog.Catalog, theirs, ours *directory.Entry) *pb.VerifyLinkResponse_Finding {
	switch {
	case theirs == nil && ours == nil:
		return nil
	case theirs == nil:
		return &pb.VerifyLinkResponse_Finding{Dn: ours.DN, Text: "the provider lacks it"}
	case ours == nil:
		return &pb.VerifyLinkResponse_Finding{Dn: theirs.DN, Text: "it is missing here"}
	}
	var differences []string
	there, _ := c.Normal(theirs.DN) // A name that the schema cannot read is another name.
	if here, _ := c.Normal(ours.DN); here != there || names.ToldApart(c.Schema, theirs.DN, ours.DN) {
		differences = append(differences, "here it is "+ours.DN)
	}
	a, b := content(c, *theirs), content(c, *ours)
	all := maps.Clone(a)
	maps.Copy(all, b)
	var groups string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if text := compareValues(c, name, a[name], b[name]); name == catalog.MemberOf && len(a[name]) > 0 {
			groups = text
		} else if name != catalog.MemberOf && text != "" {
			differences = append(differences, text)
		}
	}
	if len(differences) == 0 && groups == "" {
		return nil
	}
	return &pb.VerifyLinkResponse_Finding{Dn: theirs.DN, Text: cmp.Or(strings.Join(differences, "; "), groups), Warning: len(differences) == 0}
}

// content returns values by their attribute's stored name. It leaves out who changed the entry and when:
// overlays change that in silence, and so does a repair of references here.
func content(c *catalog.Catalog, e directory.Entry) map[string][]string {
	values := map[string][]string{}
	for _, a := range e.Attributes {
		name := a.Name
		if kind, err := c.Kind(name); err == nil {
			name = kind.Name
		}
		if name == catalog.MemberOf || !catalog.Maintained(name) && !catalog.Derived(name) && !slices.Contains(logins, strings.ToLower(name)) {
			values[name] = append(values[name], a.Values...)
		}
	}
	return values
}

func compareValues(c *catalog.Catalog, name string, theirs, ours []string) string {
	if slices.Equal(theirs, ours) {
		return ""
	}
	there, here := len(surplus(c, name, theirs, ours)), len(surplus(c, name, ours, theirs))
	if there+here == 0 {
		return ""
	}
	return fmt.Sprintf("%s differs (values only at the provider: %d; only here: %d)", name, there, here)
}

// surplus returns the values that others lack. Names are compared as such, and all else byte by byte.
func surplus(c *catalog.Catalog, name string, values, others []string) (only []string) {
	kind, unknown := c.Kind(name)
	form := func(value string) string {
		stored, err := value, unknown
		if unknown == nil && names.HeldBy(kind.Type) {
			stored, err = kind.Normal(value)
		} else if unknown == nil {
			stored, err = kind.Type.Canonical(value)
		}
		if err != nil {
			return value
		}
		return stored
	}
	counts := map[string]int{}
	for _, value := range others {
		counts[form(value)]++
	}
	for _, value := range values {
		key := form(value)
		if counts[key]--; counts[key] < 0 {
			only = append(only, value)
		}
	}
	return only
}
