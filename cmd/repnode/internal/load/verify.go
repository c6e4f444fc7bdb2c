package load

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/link/verify"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// entriesPerSearch is how many of a dump's entries are compared at once.
const entriesPerSearch = 256

// Entries yields those of a file that has nothing else, without the attributes that the schema lacks.
func (p *Plan) Entries() iter.Seq2[directory.Entry, error] {
	return func(yield func(directory.Entry, error) bool) {
		for record, err := range p.file.records() {
			if err == nil && record.Change.Op != directory.OpAdd {
				err = fmt.Errorf("%s:%d: this record is a change, and a dump has only entries", p.file.options.Name, record.Line)
			}
			if !yield(directory.Entry{DN: record.Change.DN, Attributes: p.withoutUnknown(record.Change).Attributes}, err) || err != nil {
				return
			}
		}
	}
}

// Verify looks for each of the file's entries in the cluster, and reports as a link's comparison does.
func (p *Plan) Verify(ctx context.Context, client *api.Client, report func(*pb.VerifyLinkResponse)) error {
	settings, err := client.Settings(ctx)
	if err != nil {
		return err
	}
	c, err := catalog.Empty().With(settings.GetSuffix(), &pb.ConfigChange{AddSchema: settings.GetSchema()})
	if err != nil {
		return err
	}
	var compared uint64
	var chunk []directory.Entry
	flush := func() error {
		found, err := compareChunk(ctx, client, c, chunk)
		chunk, compared = chunk[:0], compared+uint64(len(chunk))
		report(&pb.VerifyLinkResponse{Compared: compared, Findings: found})
		return err
	}
	for e, err := range p.Entries() {
		if chunk = append(chunk, e); err == nil && len(chunk) == entriesPerSearch {
			err = flush()
		}
		if err != nil {
			return err
		}
	}
	return flush()
}

func compareChunk(ctx context.Context, client *api.Client, c *catalog.Catalog, chunk []directory.Entry) (findings []*pb.VerifyLinkResponse_Finding, _ error) {
	either := filter.Filter{Kind: filter.Or}
	for _, e := range chunk {
		either.Children = append(either.Children, match.Equal(catalog.EntryDN, e.DN))
	}
	stored := map[string]*directory.Entry{}
	for e, err := range client.Search(ctx, directory.Query{Filter: either.String(), Attributes: []string{"*", "+"}}, service.Consistency{Linearizable: true}) {
		if err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
			return nil, err
		}
		if normal, err := c.Normal(e.DN); err == nil && normal != "" {
			stored[normal] = &e
		}
	}
	for _, e := range chunk {
		normal, _ := c.Normal(e.DN) // Such a name was refused, and is missing.
		ours := stored[normal]
		if ours != nil {
			ignoreExpected(c, &e, ours)
		}
		if finding := verify.Compare(c, &e, ours); finding != nil {
			findings = append(findings, finding)
		}
	}
	return findings, nil
}

// ignoreExpected takes out of both what a load changes, and a search adds.
func ignoreExpected(c *catalog.Catalog, dumped, ours *directory.Entry) {
	expected := func(a directory.Attribute) bool {
		given := directory.Attr(a.Name, dumped.Values(a.Name)...)
		return password.NeedsHash(c.Schema, given) || ours.Value(catalog.StructuralClass) == tree.GlueClass && !catalog.Maintained(a.Name) ||
			a.Name == catalog.Member && dumped.Value(search.MemberURL) != ""
	}
	here, there := slices.DeleteFunc(slices.Clone(ours.Attributes), expected), slices.DeleteFunc(slices.Clone(dumped.Attributes), expected)
	// The values of its name go without saying.
	name, _ := directory.ParseDN(ours.DN) // It has been stored.
	for _, ava := range name[0] {
		named := func(a directory.Attribute) bool { return c.StoredName(a.Name) == c.StoredName(ava.Type) }
		i := slices.IndexFunc(here, named)
		if i >= 0 && !slices.ContainsFunc(there, func(a directory.Attribute) bool { return named(a) && len(a.Values) >= len(here[i].Values) }) {
			there = append(there, directory.Attr(ava.Type, ava.Value))
		}
	}
	ours.Attributes, dumped.Attributes = here, there
}
