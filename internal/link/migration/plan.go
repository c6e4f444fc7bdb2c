// Package migration plans the move from an OpenLDAP server: what of its configuration is
// carried over, what is not needed, and what has no equal.
//
// Every directive that bears on the database gets an item, and no item shows a password.
// It does no I/O. Start at Make, and then give the plan's Survey the entries.
package migration

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/link/slapdaccess"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Verdict is what becomes of a directive.
type Verdict uint8

// The verdicts, in the order in which a plan shows them.
const (
	Carried Verdict = iota
	NotNeeded
	NoEqual
	// OtherDatabase is for a database that stays behind.
	OtherDatabase
	// Stops is for what would widen access. Rules of the user's own overcome it.
	Stops
)

// Item is one directive with its verdict.
type Item struct {
	Verdict Verdict
	// Source is "file:line".
	Source, Text string
	// Details are further lines.
	Details []string
}

// Cluster is where the directory moves to.
type Cluster struct {
	Suffix string
	// Schema has the configuration's definitions already.
	Schema *schema.Schema
	// OwnRules is nil unless the user's access rules take the place of a translation.
	OwnRules *access.Rules
}

// Plan is what to do.
type Plan struct {
	Items []Item
	// Early holds the settings that must be there before the entries. It has no password.
	Early *pb.ConfigChange
	// Unique and Policy can be set only after them.
	Unique []*pb.UniqueRule
	Policy string
	// Rules is the translation, or "" if the user has rules. It comes last, so that nobody logs in before the policy holds.
	Rules string
	// RootDN is the old server's, and RootPassword is as its configuration or its entry has it, or "".
	RootDN, RootPassword string
	// Syncs is set if the old server offers content synchronisation, and TLS if it has a certificate.
	Syncs, TLS bool

	cluster Cluster
	// directives holds the global ones, and then those of the database.
	directives slapdconfig.Directives
	// groups are those that the translated rules rely on.
	groups []slapdaccess.Group
}

// Make plans the move of the database with the cluster's suffix.
func Make(config *slapdconfig.Config, cluster Cluster) (*Plan, error) {
	p := &Plan{cluster: cluster, Early: &pb.ConfigChange{NestedGroups: new(false)}}
	database, err := p.choose(config)
	if err != nil {
		return nil, err
	}
	for _, file := range config.Schemas {
		p.Items = append(p.Items, Item{Source: file.Source, Text: "the schema in " + file.Name})
	}
	p.directives = slices.Concat(config.Global, database.Directives)
	p.translate(database.Source, slices.Concat(database.Directives.All("access"), config.Global.All("access")))
	for _, d := range p.directives {
		p.judge(d)
	}
	return p, nil
}

// storing lists the backends whose entries are under slapd's access directives alone.
var storing = []string{"mdb", "hdb", "bdb", "ldif", "wt", "sql"}

func (p *Plan) choose(config *slapdconfig.Config) (chosen *slapdconfig.Database, _ error) {
	top, err := names.Normal(p.cluster.Schema, p.cluster.Suffix)
	if err != nil {
		return nil, err
	}
	var others []string
	for _, database := range config.Databases {
		var suffixes []string
		var isIt, below bool
		for _, d := range database.Directives.All("suffix") {
			normal, err := names.Normal(p.cluster.Schema, d.Value)
			suffixes, isIt, below = append(suffixes, d.Value), isIt || err == nil && normal == top, below || names.Within(normal, top)
		}
		item := Item{Verdict: OtherDatabase, Source: database.Source, Text: strings.TrimSpace("database " + database.Type + " " + strings.Join(suffixes, "; "))}
		switch glued := database.Directives.Last("subordinate"); {
		case isIt && chosen == nil && !database.Directives.Last("hidden").On() && !database.Directives.Last("disabled").On():
			if chosen, item.Verdict = database, Carried; !slices.Contains(storing, database.Type) {
				item.Verdict, item.Text = p.widening(), item.Text+": it passes requests on, and the access rules of what is behind it are not known here"
			}
		case database.Type == "config" || database.Type == "monitor":
			item.Text += ": `repnode set`, `repnode status` and the metrics take its place"
		case below && glued.Key != "" && !strings.EqualFold(glued.Value, "false"):
			item.Verdict, item.Text = p.widening(), item.Text+": searches of the suffix bring its entries along, but its access directives stay behind"
		default:
			item.Text += ": it stays behind, and needs a cluster of its own"
		}
		p.Items, others = append(p.Items, item), append(others, suffixes...)
	}
	if chosen == nil && len(others) == 0 {
		return nil, errors.New("it has no database with a suffix; is it a configuration of slapd?")
	} else if chosen == nil {
		return nil, fmt.Errorf("it has no database with the cluster's suffix %s, only with %s; start a new cluster with one of those as its --suffix", p.cluster.Suffix, strings.Join(others, "; "))
	}
	return chosen, nil
}

// widening is the verdict on what limits access at slapd, and would not here.
func (p *Plan) widening() Verdict {
	if p.cluster.OwnRules != nil {
		return NoEqual
	}
	return Stops
}

// Stoppers lists the sources of the items that stop the migration.
func (p *Plan) Stoppers() (sources []string) {
	for _, item := range p.Items {
		if item.Verdict == Stops {
			sources = append(sources, item.Source)
		}
	}
	return sources
}

// note adds an item that shows a directive's arguments, and so is only for those that hold no password.
func (p *Plan) note(verdict Verdict, d slapdconfig.Directive, why string, details ...string) {
	text := d.Name + " " + strings.Join(strings.Fields(d.Value), " ")
	if why != "" {
		text += ": " + why
	}
	p.Items = append(p.Items, Item{verdict, d.Source, text, details})
}

// mention is note without the arguments.
func (p *Plan) mention(verdict Verdict, d slapdconfig.Directive, why string) {
	p.Items = append(p.Items, Item{Verdict: verdict, Source: d.Source, Text: d.Name + ": " + why})
}

func (p *Plan) hasOverlay(name string) bool {
	return slices.ContainsFunc(p.directives.All("overlay"), func(d slapdconfig.Directive) bool { return strings.EqualFold(d.Value, name) })
}

func (p *Plan) translate(database string, directives slapdconfig.Directives) {
	p.RootDN = p.directives.Last("rootdn").Value
	if p.cluster.OwnRules != nil {
		for _, d := range directives {
			p.note(NotNeeded, d, "your own rules take its place")
		}
		return
	}
	server := slapdaccess.Server{Schema: p.cluster.Schema, Suffix: p.cluster.Suffix, RootDN: p.RootDN, MemberOf: p.memberOfGroups()}
	for _, d := range p.directives {
		server.NeedsLogin, server.ReadOnly = server.NeedsLogin || barsAnonymous(d), server.ReadOnly || d.Key == "readonly" && d.On()
	}
	t := slapdaccess.Translate(server, directives)
	for _, o := range t.Outcomes {
		switch details := o.Rules; {
		case o.Refusal != nil:
			p.note(Stops, o.Directive, "", o.Refusal.Error())
		case len(o.Rules) == 0:
			p.note(NotNeeded, o.Directive, o.Reason)
		default:
			for _, note := range o.Narrower {
				details = append(details, "narrower: "+note)
			}
			p.note(Carried, o.Directive, "", details...)
		}
	}
	if len(directives) == 0 {
		i := slices.IndexFunc(p.Items, func(item Item) bool { return item.Source == database })
		p.Items[i].Details = append(strings.Split(strings.TrimSpace(t.Rules), "\n"), "narrower: with no access directive slapd shows everything, but here passwords stay hidden")
	}
	if p.Rules, p.groups = t.Rules, t.Groups; len(t.Definitions) > 0 {
		p.Early.AddSchema = catalog.Definitions(t.Definitions)
	}
}
