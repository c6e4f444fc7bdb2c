package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/cmd/repnode/internal/load"
	"github.com/repnode/repnode/cmd/repnode/internal/schemaload"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/link/migration"
	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
)

func init() { commands = append(commands, newMigrate) }

// origin is where a migration takes the entries from: a running server, or a dump.
type origin interface {
	// visit shows every entry, with the attributes of a survey at least.
	visit(ctx context.Context, each func(directory.Entry)) error
	// begun reports whether what the cluster holds is from an earlier run.
	begun(ctx context.Context) (bool, error)
	// verify compares the cluster's entries with those of the origin.
	verify(ctx context.Context) error
	// copy returns once the cluster has all entries.
	copy(ctx context.Context) error
	// follows reports whether the cluster stays a copy, so that a later run undoes nobody's work.
	follows() bool
	// lastSteps lists what takes the clients over.
	lastSteps() []string
}

// migrator is one run of migrate.
type migrator struct {
	cmd      *cobra.Command
	client   *api.Client
	settings *api.Settings
	config   *slapdconfig.Config
	// schema is the cluster's, with the configuration's definitions.
	schema *schema.Schema
	plan   *migration.Plan
	survey *migration.Survey
	// steps lists what is left to the user, besides taking the clients over.
	steps []string
	// finished is set once this run or an earlier one has set the access rules.
	finished bool

	configPath, rulesPath string
	dryRun                bool
}

func newMigrate() *cobra.Command {
	m := new(migrator)
	var provider providerFlags
	var reading ldifFlags
	var dump string
	m.cmd = &cobra.Command{
		Use:   "migrate --slapd-config PATH --url URL|--ldif FILE",
		Short: "Move in from OpenLDAP",
		Long: `Move in from OpenLDAP, into a running, empty cluster with the same suffix.

It prints a plan, carries over the schema, the indexes, the root DN and its password,
the access rules and the overlays, copies the entries, verifies them, and prints the
steps that are left. It changes nothing on the old server, which may stay in use.
After a break, run it again.

It never widens access. A directive that it cannot translate stops it, unless --access
gives rules of your own.`,
		Example: "  repnode migrate --slapd-config /etc/ldap/slapd.d --url ldap://127.0.0.1:389 \\\n" +
			"    --bind-dn cn=admin,dc=example,dc=com --password-file old.password --dry-run\n" +
			"  repnode migrate --slapd-config config.ldif --ldif data.ldif",
		Args: cobra.NoArgs,
	}
	flags := m.cmd.Flags()
	flags.StringVar(&m.configPath, "slapd-config", "", "`PATH` of slapd.conf, of the slapd.d folder, or of the output of \"slapcat -n0\"")
	flags.StringVar(&dump, "ldif", "", "`FILE` of a dump by slapcat, in place of --url")
	flags.StringVar(&m.rulesPath, "access", "", "`FILE` of access rules to load in place of a translation")
	flags.BoolVar(&m.dryRun, "dry-run", false, "print the plan, and change nothing")
	provider.addFlags(m.cmd)
	reading.addFlags(m.cmd)
	_ = m.cmd.MarkFlagRequired("slapd-config") // It fails only for a flag that is missing.
	m.cmd.MarkFlagsOneRequired("url", "ldif")
	m.cmd.MarkFlagsMutuallyExclusive("url", "ldif")
	onlyTyped(m.cmd, "ldif")
	onlyTyped(m.cmd, "access")
	r := withReach(m.cmd)
	m.cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if m.config, err = slapdconfig.Read(m.configPath); err != nil {
			return err
		}
		from := func(o origin) error {
			return r.do(cmd, func(ctx context.Context, client *api.Client) error { return m.run(ctx, client, o) })
		}
		if dump != "" {
			return reading.open(cmd, dump, func(file *load.File) error { return from(&dumpOrigin{migrator: m, file: file, reading: &reading}) })
		}
		def, err := provider.definition(cmd, migrationLink)
		if err != nil {
			return err
		}
		return from(&serverOrigin{m, def, r})
	}
	return m.cmd
}

func (m *migrator) run(ctx context.Context, client *api.Client, from origin) (err error) {
	m.client = client
	if m.settings, err = client.Settings(ctx); err != nil {
		return err
	}
	var files []schemaFile
	for _, file := range m.config.Schemas {
		files = append(files, schemaFile{file.Name, []byte(file.Content)})
	}
	if err := m.makePlan(ctx, files, from); err != nil {
		return err
	}
	printPlan(m.cmd.OutOrStdout(), m.plan, m.survey)
	if stoppers := m.plan.Stoppers(); len(stoppers) > 0 {
		printDraft(m.cmd.OutOrStdout(), m.plan)
		err = fmt.Errorf("nothing was changed, since access cannot be kept as narrow as it is at %s; finish the draft above, and give it with --access FILE",
			strings.Join(stoppers, ", "))
	}
	if err = errors.Join(err, m.checkCluster(ctx, from)); err != nil || m.dryRun {
		return err
	}
	say(m.cmd.OutOrStdout(), "")
	if err := m.moveIn(ctx, files, from); err != nil {
		if !m.finished {
			say(m.cmd.ErrOrStderr(), "The migration has not finished, and until it has only the administrator has access. It can be run again.")
		}
		return err
	}
	return m.printSteps(ctx, from)
}

// unfinished stands in for the access rules while entries, or what guards them, may be missing.
const unfinished = "# repnode migrate has not finished: run it again\nnone anyone\n"

func (m *migrator) moveIn(ctx context.Context, files []schemaFile, from origin) error {
	if m.finished && !from.follows() {
		say(m.cmd.OutOrStdout(), "an earlier run has finished, so nothing is changed")
		return from.verify(ctx)
	}
	if err := m.prepare(ctx, files); err != nil {
		return err
	}
	if err := from.copy(ctx); err != nil {
		return err
	}
	if err := m.safeguard(ctx); err != nil {
		return err
	}
	if err := from.verify(ctx); err != nil {
		return err
	}
	err := configure(ctx, m.cmd, m.client, &api.ConfigChange{Access: &m.plan.Rules}, "the access rules are in force")
	m.finished = m.finished || err == nil
	return err
}

func (m *migrator) makePlan(ctx context.Context, files []schemaFile, from origin) error {
	set, err := gatherSchema(files)
	if err == nil {
		m.schema, err = schemaload.Preview(m.settings, set)
	}
	if err != nil {
		return err
	}
	cluster, ownRules := migration.Cluster{Suffix: m.settings.GetSuffix(), Schema: m.schema}, ""
	if m.rulesPath != "" {
		if ownRules, cluster.OwnRules, err = readRules(m.cmd, m.rulesPath, m.schema); err != nil {
			return err
		}
	}
	if m.plan, err = migration.Make(m.config, cluster); err != nil {
		return fmt.Errorf("%s: %w", m.configPath, err)
	}
	m.plan.Rules = cmp.Or(ownRules, m.plan.Rules)
	progress := &bar{what: "surveying"}
	defer progress.clear()
	m.survey = m.plan.Survey()
	err = from.visit(ctx, func(e directory.Entry) {
		m.survey.Visit(e)
		progress.set(int64(m.survey.Entries), -1)
	})
	if m.survey.Finish(); err == nil && m.survey.Entries == 0 {
		return errors.New("nothing was changed, since there is no entry to move in")
	}
	return err
}

func (m *migrator) checkCluster(ctx context.Context, from origin) error {
	status, err := m.client.Status(ctx)
	if err != nil {
		return err
	}
	if host.Level(status) < 2 {
		return errors.New("nothing was changed: migrate needs a cluster at level 2, and `repnode status` shows which nodes lag")
	}
	suffix, err := m.suffixEntry(ctx)
	if err != nil || suffix.DN == "" && len(status.GetLinks()) == 0 {
		return err
	}
	if m.settings.GetAccess() == unfinished {
		return nil
	}
	if m.finished, err = from.begun(ctx); err != nil || m.finished {
		return err
	}
	return errors.New("nothing was changed: the cluster has entries or links already, and migrate needs an empty one; start one in empty folders, without --init")
}

// suffixEntry returns the zero Entry if the cluster has none.
func (m *migrator) suffixEntry(ctx context.Context) (directory.Entry, error) {
	q := directory.Query{Scope: directory.ScopeBase, Attributes: []string{catalog.EntryUUID}}
	for e, err := range m.client.Search(ctx, q, service.Consistency{Linearizable: true}) {
		if !errors.Is(err, directory.ErrNoSuchEntry) {
			return e, err
		}
	}
	return directory.Entry{}, nil
}

// prepare sets all that the entries need.
func (m *migrator) prepare(ctx context.Context, files []schemaFile) error {
	if !m.finished {
		if err := m.client.Configure(ctx, &api.ConfigChange{Access: new(unfinished)}); err != nil {
			return err
		}
	}
	if len(files) > 0 {
		if err := loadSchemaFiles(ctx, m.cmd, m.client, files); err != nil {
			return err
		}
	}
	if m.plan.RootPassword != "" {
		hash, err := password.Stored(ctx, m.plan.RootPassword)
		if err != nil {
			return fmt.Errorf("the root password: %w", err)
		}
		m.plan.Early.AdminPassword = &hash
	} else {
		m.steps = append(m.steps, "Unless the administrator has a password already, set one: repnode passwd "+
			shellQuote(names.Administrator(m.plan.Early.GetAdminDn(), m.settings.GetSuffix())))
	}
	return configure(ctx, m.cmd, m.client, m.plan.Early, "carried over the settings")
}

// safeguard sets what needs the entries. Duplicates are left to the user.
func (m *migrator) safeguard(ctx context.Context) error {
	if dn := m.plan.Policy; dn != "" {
		if err := configure(ctx, m.cmd, m.client, &api.ConfigChange{PasswordPolicy: &dn}, "password-policy is "+policyName(dn)); err != nil {
			return err
		}
	}
	for _, rule := range m.plan.Unique {
		err := configure(ctx, m.cmd, m.client, &api.ConfigChange{AddUnique: []*api.UniqueRule{rule}}, rule.GetAttribute()+" is unique")
		if _, refused := errors.AsType[*directory.Error](err); refused {
			say(m.cmd.ErrOrStderr(), "warning: %.1000v", err)
			base := shellQuote(cmp.Or(rule.GetBase(), m.settings.GetSuffix()))
			m.steps = append(m.steps, "Mend what the warning above names, and then: repnode unique add "+rule.GetAttribute()+" --base "+base)
		} else if err != nil {
			return err
		}
	}
	return nil
}
