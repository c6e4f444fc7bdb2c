package poll

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

const (
	pageSize = 500
	// structuralClass tells OpenLDAP's glue, which is no entry, from the rest.
	structuralClass = "structuralObjectClass"
)

// bookkeeping lists the attributes that describe the provider's database, and change with no new version.
var bookkeeping = []string{entryID, parentID, "dsentrydn", "entryusn", "numsubordinates", "tombstonenumsubordinates", "entryuuid"}

// Scope is what a link asks its provider for.
type Scope struct {
	Base, Filter string
	// Name returns a DN's normal form, and whether the link takes an entry of that name.
	Name func(dn string) (normal string, taken bool)
}

// ScopeOf returns a link's scope. Of a name that the schema cannot read, the part
// that it can decides; the entry is then held back.
func ScopeOf(settings *catalog.Catalog, link *catalog.Link) Scope {
	s := Scope{Base: link.Definition.Base, Filter: link.Definition.Filter}
	s.Name = func(text string) (string, bool) {
		normal, err := settings.Normal(text)
		if err == nil {
			return normal, settings.Fills(link, normal)
		}
		dn, err := directory.ParseDN(text)
		if err != nil || len(dn) == 0 {
			return text, true
		}
		parent, taken := s.Name(dn.Parent().String())
		return strings.ReplaceAll(strings.ToLower(dn.RDN().String()), ",", `2c`) + "," + parent, taken
	}
	return s
}

// Source is a Provider that speaks LDAP.
type Source struct {
	Keys  Keys
	conn  *client.Conn
	scope Scope
	// controls go with every search of the scope.
	controls []wire.Control
	// lineage is that of the last listing.
	lineage lineage
	// names holds its DNs, for when searches by ID have proved unindexed: slower than a roundTrip for each entry.
	names     map[layout.UUID]string
	unindexed bool
	roundTrip time.Duration
}

// Open reads the base entry, and chooses the keys by what it shows.
func Open(conn *client.Conn, scope Scope) (s *Source, err error) {
	s = &Source{conn: conn, scope: scope}
	if s.controls, err = conn.AsStored(); err == nil {
		began := time.Now()
		s.Keys, err = s.readBase()
		s.roundTrip = time.Since(began)
	}
	return s, err
}

func (s *Source) readBase() (Keys, error) {
	q := directory.Query{Base: s.scope.Base, Scope: directory.ScopeBase, Attributes: []string{entryUUID, entryCSN, nsUniqueID, modifyTimestamp}}
	entries, _, err := s.conn.Collect(q, client.ManageDsaIT)
	if err != nil {
		return Keys{}, err
	}
	if len(entries) == 0 {
		return Keys{}, directory.ErrNoSuchEntry
	}
	return chooseKeys(entries[0])
}

// ContextCSN returns that of the base or, if that has none, of the suffix. It is empty if neither shows one.
func (s *Source) ContextCSN(suffix string) (csn.Vector, error) {
	for _, dn := range []string{s.scope.Base, suffix} {
		entries, _, err := s.conn.Collect(directory.Query{Base: dn, Scope: directory.ScopeBase, Attributes: []string{catalog.ContextCSN}}, client.ManageDsaIT)
		if _, refused := errors.AsType[*directory.Error](err); err != nil && !refused {
			return nil, err
		}
		if len(entries) > 0 && entries[0].Value(catalog.ContextCSN) != "" {
			return csn.ParseVector(strings.Join(entries[0].Values(catalog.ContextCSN), ";"))
		}
	}
	return nil, nil
}

// List reads the ID and version of every entry.
func (s *Source) List() (Listing, error) {
	var entries []directory.Entry
	err := s.pages(s.brief(), func(page []directory.Entry) error {
		entries = append(entries, page...)
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.lineage, s.names = lineageOf(entries, s.Keys), make(map[layout.UUID]string, len(entries))
	listed, err := s.read(entries)
	for _, e := range listed {
		s.names[e.ID] = e.Entry.DN
	}
	return itemsOf(listed, err)
}

// Each visits every entry whole, and holds one page of them.
func (s *Source) Each(visit func(Fetched) error) error {
	return s.pages(s.whole(), func(page []directory.Entry) error {
		entries, err := withoutBookkeeping(s.read(page))
		for i := 0; i < len(entries) && err == nil; i++ {
			err = visit(entries[i])
		}
		return err
	})
}

func (s *Source) pages(attributes []string, take func([]directory.Entry) error) error {
	for cookie := ""; ; {
		var request wire.Buffer
		fields := request.Open(wire.TagSequence)
		request.Int(wire.TagInteger, pageSize)
		request.Bytes(wire.TagString, cookie)
		request.Close(fields)
		page, result, err := s.search(s.scope.Filter, attributes, wire.Control{OID: wire.OIDPaged, Value: string(request)})
		if err == nil {
			err = take(page)
		}
		if err == nil {
			cookie, err = nextCookie(result, cookie == "")
		}
		if err != nil || cookie == "" {
			return err
		}
	}
}

func itemsOf(entries []Fetched, err error) (Listing, error) {
	listing := make(Listing, len(entries))
	for _, e := range entries {
		listing[e.ID] = e.Item
	}
	return listing, err
}

// nextCookie returns "" after the last page. A server that does not page sends all in the first.
func nextCookie(result client.Response, first bool) (string, error) {
	value, paged := result.Control(wire.OIDPaged)
	if !paged && first {
		return "", nil
	}
	p := wire.NewParser(value)
	fields := p.Enter(wire.TagSequence)
	fields.Bytes(wire.TagInteger)
	if cookie := fields.Bytes(wire.TagString); p.Err() == nil {
		return cookie, nil
	}
	return "", errors.New("a page of the listing does not say whether more follow")
}

// LookUp searches for entries by ID. A bind name that has lost its rights gets an
// empty answer too, so the answer counts only if the base can be read after it.
func (s *Source) LookUp(items []Item) (Listing, error) {
	found, err := itemsOf(s.byID(items, s.brief()))
	if err != nil {
		return nil, err
	}
	if keys, err := s.readBase(); err != nil {
		return nil, err
	} else if keys != s.Keys {
		return nil, fmt.Errorf("the provider has stopped showing %s and %s", s.Keys.ID, s.Keys.Version)
	}
	return found, nil
}

// brief lists the attributes that say which entry it is, and where.
func (s *Source) brief() []string {
	if s.Keys.ID == nsUniqueID {
		return []string{s.Keys.ID, s.Keys.Version, entryID, parentID}
	}
	return []string{s.Keys.ID, s.Keys.Version, structuralClass}
}

func (s *Source) byID(items []Item, attributes []string) ([]Fetched, error) {
	either := filter.Filter{Kind: filter.Or}
	for _, item := range items {
		either.Children = append(either.Children, match.Equal(s.Keys.ID, s.Keys.spell(item.ID)))
	}
	own, err := filter.Parse(cmp.Or(s.scope.Filter, "(objectClass=*)"))
	if err != nil {
		return nil, err
	}
	entries, _, err := s.search(filter.Filter{Kind: filter.And, Children: []filter.Filter{either, own}}.String(), attributes)
	if err != nil {
		return nil, err
	}
	return s.read(entries)
}

func (s *Source) search(matching string, attributes []string, controls ...wire.Control) ([]directory.Entry, client.Response, error) {
	return s.conn.Collect(directory.Query{Base: s.scope.Base, Filter: matching, Attributes: attributes}, append(controls, s.controls...)...)
}

// read returns those of the entries that the link takes.
func (s *Source) read(entries []directory.Entry) (taken []Fetched, _ error) {
	for _, e := range entries {
		if s.lineage != nil {
			e.DN = s.lineage.name(e)
		}
		name, inScope := s.scope.Name(e.DN)
		if !inScope || strings.EqualFold(e.Value(structuralClass), "glue") {
			continue
		}
		item, err := s.Keys.Read(e)
		if err != nil {
			return nil, err
		}
		item.Name = name
		taken = append(taken, Fetched{item, e})
	}
	return taken, nil
}
