package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/cmd/repnode/internal/load"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
)

func init() { commands = append(commands, newDemo) }

//go:embed sample.ldif
var sample []byte

func newDemo() *cobra.Command {
	var reading ldifFlags
	var c credentials
	var path string
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Take the tour: a load, a failover, a rollback, a restore, a verify",
		Long: `Take the tour. Three nodes start on free loopback ports, in a temporary folder, and go
through a load, a failover, a rollback and a restore. Every figure comes from the run,
and the demo fails if a check does.`,
		Example: "  repnode demo --keep\n  repnode demo --ldif people.ldif --skip-unknown",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&path, "ldif", "", "load this `FILE`, under its own suffix, in place of the sample")
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the nodes up until interrupted, and print what to try, with a login for the console")
	reading.addFlags(cmd)
	c.addSecretFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		work := func(file *load.File) error {
			plan, err := file.Scan(schema.Standard())
			if err == nil {
				err = reading.judge(cmd.ErrOrStderr(), plan)
			}
			if err == nil && plan.Top == "" {
				err = fmt.Errorf("%s holds no entry", path)
			}
			if err != nil {
				return err
			}
			return demo(cmd, c, plan, keep, path == "")
		}
		if path != "" {
			return reading.open(cmd, path, work)
		}
		file, err := load.Open(bytes.NewReader(sample), ldif.Options{Name: "the sample"})
		if err != nil {
			return err
		}
		return work(file)
	}
	return cmd
}

func demo(cmd *cobra.Command, c credentials, plan *load.Plan, keep, sampled bool) (err error) {
	dir, err := os.MkdirTemp("", "repnode-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	typedSecret := c.secretFile != ""
	if _, homeless := c.path(cmd, true); homeless != nil {
		// A demo should run anywhere, also where there is no config folder to write to.
		c.secretFile, typedSecret = filepath.Join(dir, "secret"), true
		if _, err := secret.Create(c.secretFile); err != nil {
			return err
		}
	}
	secrets, err := c.secrets(cmd, false)
	if err != nil {
		return err
	}
	group, err := newDemoGroup(dir, secrets, plan.Top)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, group.close()) }()
	t := &tour{demoGroup: group, out: cmd.OutOrStdout(), plan: plan}
	ctx := cmd.Context()
	for _, stop := range []func(context.Context) error{t.start, t.load, t.failOver, t.rollBack, t.restore, t.verify} {
		if err := stop(ctx); err != nil {
			return fmt.Errorf("the demo failed: %w", err)
		}
	}
	if !keep {
		return nil
	}
	reach := "--addr " + strings.Join(group.addresses(), ",")
	if typedSecret {
		reach += " --secret-file " + shellQuote(c.secretFile)
	}
	login, cleartext := names.Administrator("", t.suffix), t.nodes[0].config.Bootstrap.AdminPassword
	if sampled {
		login, cleartext = sampleLogin, password.Generate()
		if err := t.furnish(ctx, cleartext); err != nil {
			return fmt.Errorf("the demo failed: %w", err)
		}
	}
	t.suggest(reach)
	say(t.out, "The console is at %s/ - log in as %s with the password %s", t.nodes[0].env.ConsoleURL(), login, cleartext)
	<-ctx.Done()
	return nil
}

func (t *tour) suggest(reach string) {
	n1 := t.nodes[0].env
	say(t.out, "")
	say(t.out, "The nodes are up until you press Ctrl-C. In another terminal, try:")
	say(t.out, "  repnode status %s", reach)
	say(t.out, "  repnode search %s '(objectClass=person)' cn mail", reach)
	say(t.out, "  repnode user list %s", reach)
	say(t.out, "  repnode watch %s", reach)
	say(t.out, "  ldapsearch -x -H ldap://%s -D %s -y %s -b %s '(objectClass=person)' cn mail",
		n1.LDAPAddress(), shellQuote(names.Administrator("", t.suffix)), shellQuote(t.passwordFile()), shellQuote(t.suffix))
	say(t.out, "The status page is at http://%s/", n1.HTTPAddress())
}

func shellQuote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
