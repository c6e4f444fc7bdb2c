package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/repnode/repnode/bench/internal/company"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/store/catalog"
)

// company returns the company of that size. Only the latest is remembered, since one may be huge.
func (s *session) company(people int) *company.Company {
	if s.latest == nil || s.latest.Size() != people {
		s.latest = company.New(people)
	}
	return s.latest
}

// companyLDIF returns a file of a company, with or without the scaffold before it.
func (s *session) companyLDIF(people int, form company.Form, withScaffold bool) (string, error) {
	return s.file(fmt.Sprintf("%s-%d", form, people), withScaffold, func(w io.Writer) error { return s.company(people).Write(w, form) })
}

// guard sets references, uniqueness and a password policy.
func (g *repnodeGroup) guard(ctx context.Context) error {
	err := errors.Join(g.apply(ctx, policy), g.master.Configure(ctx, &api.ConfigChange{
		PasswordPolicy: new(policyDN), References: &api.AttributeNames{Names: catalog.DefaultReferences},
		AddUnique: []*api.UniqueRule{{Attribute: "uid"}, {Attribute: "mail"}, {Attribute: "uidNumber"}},
	}))
	return errors.Join(err, g.converge(ctx))
}

// loadSite starts a cluster of one, and applies a company.
func loadSite(ctx context.Context, t trial, at site, form company.Form) (*repnodeGroup, error) {
	file, err := t.companyLDIF(at.people, form, false)
	if err != nil {
		return nil, err
	}
	g, err := startRepnode(ctx, t, 1, 0)
	if err == nil && at.substrings {
		err = g.master.Configure(ctx, &api.ConfigChange{AddIndexes: []*api.IndexDefinition{{Attribute: "cn", Substrings: true}}})
	}
	if err == nil && at.guarded {
		err = g.guard(ctx)
	}
	if err == nil {
		g.loaded, err = timeOn(g.processes, func() error { return g.cli(ctx, nil, "apply", file, "--addr", g.listen[0]) })
	}
	if err == nil {
		err = g.holds(ctx, at.people)
	}
	return g, err
}

func (t trial) keptSite(ctx context.Context, at site) (g *repnodeGroup, err error) {
	if g = t.kept.site; g == nil {
		if g, err = loadSite(ctx, t.lasting(), at, company.Changes); err != nil {
			return nil, err
		}
		t.kept.site = g
	}
	return g, g.processes.Settle(ctx)
}

func repnodeSite(ctx context.Context, t trial, at site) (loneServer, error) {
	return t.keptSite(ctx, at)
}

func (g *repnodeGroup) restart(ctx context.Context) error {
	g.processes[0].Stop()
	if err := g.launch(0); err != nil {
		return err
	}
	return g.converge(ctx)
}

// siteConfig has our default access rules. With sortvals slapd finds a member of a large group by bisection.
const (
	siteGlobals = `moduleload memberof
sortvals member
`
	siteConfig = `overlay memberof
access to attrs=userPassword by self =xw by * auth
access to * by users read
`
)

// loadSlapdSite fills one slapd with a company, and starts it. It has indexes to match ours.
func loadSlapdSite(ctx context.Context, t trial, people int, form company.Form) (*slapdGroup, span, error) {
	file, err := t.companyLDIF(people, form, true)
	if err != nil {
		return nil, span{}, err
	}
	g, err := configureSlapd(t)
	if err != nil {
		return nil, span{}, err
	}
	config := strings.Replace(g.baseConfig(0), "database mdb", siteGlobals+"database mdb", 1)
	if form != company.PeopleOnly {
		config = strings.Replace(config, ",cn,mail,", ",", 1) + "index cn,mail eq,sub\nindex memberOf eq\n"
	}
	if err := os.WriteFile(g.config(0), []byte(config+siteConfig), 0o600); err != nil {
		return nil, span{}, err
	}
	took, err := timeOn(nil, func() error { return g.slapaddFile(ctx, file) })
	if err == nil {
		err = errors.Join(runTool(ctx, nil, "sync", "--file-system", g.dir), g.launch(0))
	}
	if err == nil {
		err = g.converge(ctx)
	}
	if err == nil {
		err = g.holds(ctx, people)
	}
	return g, took, err
}

func slapdSite(ctx context.Context, t trial, at site) (loneServer, error) {
	if t.kept.slapd == nil {
		g, _, err := loadSlapdSite(ctx, t.lasting(), at.people, company.Dump)
		if err != nil {
			return nil, err
		}
		t.kept.slapd = g
	}
	return t.kept.slapd, nil
}

func (g *slapdGroup) restart(ctx context.Context) error {
	g.processes[0].Stop()
	g.processes, g.watchers[0] = nil, nil
	if err := g.launch(0); err != nil {
		return err
	}
	return g.converge(ctx)
}
