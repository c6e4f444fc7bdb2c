package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/internal/store/tree"
)

const (
	// maxWanted bounds what is noted to be fetched. Beyond it, comparing everything is cheaper anyway.
	maxWanted      = 1 << 16
	uuidsPerSearch = 100
)

var wholeEntry = []string{"*", "+"}

// fetcher asks for entries that a provider has and never sends: OpenLDAP sends only the
// top of a subtree that is moved into scope. It uses a second connection, once it needs one.
type fetcher struct {
	*applier
	conn *client.Conn
	// controls go with each of its searches.
	controls []wire.Control

	// entries were listed as present, and parents have arrived with children.
	entries, parents []layout.UUID
}

func (f *fetcher) close() {
	if f.conn != nil {
		f.conn.Close()
		f.conn = nil
	}
}

func (f *fetcher) note(list *[]layout.UUID, u layout.UUID) {
	if len(*list) < maxWanted {
		*list = append(*list, u)
	} else {
		f.distrust()
	}
}

// run applies what has been noted and has not come since.
func (f *fetcher) run(ctx context.Context) error {
	if len(f.entries)+len(f.parents) == 0 {
		return nil
	}
	// An idle connection would be closed by the provider before it is needed again.
	defer f.close()
	if err := f.flush(ctx); err != nil {
		return err
	}
	view, err := f.view(ctx)
	if err != nil {
		return err
	}
	defer view.Close()
	inventory := view.Inventory(f.source.Link)
	var missing []layout.UUID
	for _, u := range f.entries {
		if here, err := inventory.Mention(u); err != nil {
			return err
		} else if !here && !f.backlog.Moving(u) {
			missing = append(missing, u)
		}
	}
	parents := f.parents
	f.entries, f.parents = nil, nil
	defer func(ordered bool) { f.source.Ordered = ordered }(f.source.Ordered)
	f.source.Ordered = false
	if err := f.subtrees(ctx, view.Catalog(), parents); err != nil {
		return err
	}
	if err := f.byUUID(missing, func(c feed.Change) error { return f.add(ctx, c) }); err != nil {
		return err
	}
	return f.flush(ctx)
}

// subtrees looks each top up again first, since it may have moved on meanwhile.
func (f *fetcher) subtrees(ctx context.Context, settings *catalog.Catalog, parents []layout.UUID) error {
	var tops, normalTops []string
	err := f.byUUID(parents, func(c feed.Change) error {
		// A name that does not fit the schema yet is searched by itself.
		normal, unfit := settings.Normal(c.Entry.DN)
		if unfit != nil {
			tops = append(tops, c.Entry.DN)
		} else if !slices.ContainsFunc(normalTops, func(top string) bool { return names.Within(normal, top) }) {
			tops, normalTops = append(tops, c.Entry.DN), append(normalTops, normal)
		}
		return nil
	})
	for i := 0; i < len(tops) && err == nil; i++ {
		err = f.search(tops[i], f.link.Definition.Filter, func(c feed.Change) error { return f.add(ctx, c) })
		if errors.Is(err, directory.ErrNoSuchEntry) {
			f.distrust()
			return nil
		}
	}
	return err
}

func (f *fetcher) byUUID(uuids []layout.UUID, take func(feed.Change) error) error {
	own, err := filter.Parse(f.link.Definition.Filter)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(uuids, uuidsPerSearch) {
		either := filter.Filter{Kind: filter.Or}
		for _, u := range chunk {
			either.Children = append(either.Children, match.Equal(catalog.EntryUUID, u.String()))
		}
		if !catalog.Unfiltered(own) {
			either = filter.Filter{Kind: filter.And, Children: []filter.Filter{either, own}}
		}
		if err := f.search(f.link.Definition.Base, either.String(), take); err != nil {
			return err
		}
	}
	return nil
}

func (f *fetcher) search(base, matching string, take func(feed.Change) error) (err error) {
	if f.conn == nil {
		if f.conn, err = f.dial(); err == nil {
			f.controls, err = f.conn.AsStored()
		}
		if err != nil {
			return err
		}
	}
	for err = f.conn.Search(directory.Query{Base: base, Filter: matching, Attributes: wholeEntry}, f.controls...); err == nil; {
		var response client.Response
		if response, err = f.conn.Next(refreshPatience); err != nil || response.Kind == client.Result {
			break
		}
		u, ok := layout.ParseUUID(response.Entry.Value(catalog.EntryUUID))
		if !ok {
			continue
		}
		var c feed.Change
		if c, err = changeOf(u, response.Entry); err == nil && c.Kind == feed.Put {
			f.report.Count()
			err = take(c)
		}
	}
	return err
}

// changeOf reads an entry from a provider that is no repnode. Its glue is no entry, and
// keeps its attributes only to tell it from a subtree that has left.
func changeOf(u layout.UUID, e directory.Entry) (c feed.Change, err error) {
	c = feed.Change{UUID: u, Entry: e}
	c.CSN, err = csn.Parse(e.Value(catalog.EntryCSN))
	classes := e.Values(catalog.ObjectClass)
	switch {
	case len(classes) <= 2 && slices.ContainsFunc(classes, func(class string) bool { return strings.EqualFold(class, tree.GlueClass) }):
		c.Kind = feed.Gone
	case err != nil && e.Value(catalog.EntryCSN) != "":
		return c, fmt.Errorf("%.512q has come with a malformed entryCSN: %w", e.DN, err)
	case c.CSN.IsZero():
		return c, fmt.Errorf("%.512q has come without an entryCSN: let the bind name read that, or use --mode poll if the provider has none", e.DN)
	}
	return c, nil
}
