package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
)

const (
	defaultAddress = "127.0.0.1:7400"
	// firstContact is how long to try addresses at which nothing answers, unless --timeout is given.
	firstContact = 3 * time.Second
)

// credentials are the flags that say how to prove oneself to a group.
type credentials struct {
	secretFile, ca, cert, key string
}

func (c *credentials) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	c.addSecretFlag(cmd)
	flags.StringVar(&c.ca, "tls-ca", "", "`FILE` of your own CA, in place of the secret")
	flags.StringVar(&c.cert, "tls-cert", "", "`FILE` of the certificate to go with --tls-ca")
	flags.StringVar(&c.key, "tls-key", "", "`FILE` of that certificate's key")
	cmd.MarkFlagsRequiredTogether("tls-ca", "tls-cert", "tls-key")
}

func (c *credentials) addSecretFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&c.secretFile, "secret-file", "", "`FILE` of the cluster's shared secret (default: repnode/secret in your config folder)")
}

// path returns the secret's file. With create, a missing default one is made.
func (c *credentials) path(cmd *cobra.Command, create bool) (path string, err error) {
	if c.secretFile != "" {
		return c.secretFile, nil
	}
	if path, err = secret.DefaultPath(); err != nil || !create {
		return path, err
	}
	created, err := secret.Create(path)
	if created {
		say(cmd.ErrOrStderr(), "created the cluster's secret in %s; every node and client needs a copy", path)
	}
	return path, err
}

func (c *credentials) secrets(cmd *cobra.Command, create bool) (secret.Secrets, error) {
	path, err := c.path(cmd, create)
	if err != nil {
		return nil, err
	}
	text, err := readText(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no secret in %s; copy the cluster's there, or name it with --secret-file (`repnode secret new` makes one for a new cluster)", path)
	} else if err != nil {
		return nil, err
	}
	secrets, err := secret.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return secrets, nil
}

func (c *credentials) tls(cmd *cobra.Command) (*tls.Config, error) {
	if c.ca != "" {
		return secret.FromFiles(c.ca, c.cert, c.key)
	}
	secrets, err := c.secrets(cmd, false)
	if err != nil {
		return nil, err
	}
	return secrets.TLS()
}

// reach is the flags that say how to reach a group.
type reach struct {
	credentials
	addresses addresses
	timeout   span
	// anyCluster says that the command needs no directory, and anyNode that a witness can answer it.
	anyCluster, anyNode bool
}

// withReach gives a command the flags for reaching a group.
func withReach(cmd *cobra.Command) *reach {
	r := &reach{addresses: addresses{list: []string{defaultAddress}}, timeout: span(10 * time.Second)}
	cmd.Flags().Var(&r.addresses, "addr", "any nodes of the cluster")
	r.addLimits(cmd)
	return r
}

func (r *reach) addLimits(cmd *cobra.Command) {
	cmd.Flags().Var(&r.timeout, "timeout", "how long to wait for a master or a reply")
	r.addFlags(cmd)
}

// do connects to the group, and runs work with the client.
func (r *reach) do(cmd *cobra.Command, work func(context.Context, *api.Client) error) error {
	patience := time.Duration(r.timeout)
	if !cmd.Flags().Changed("timeout") {
		patience = firstContact
	}
	return r.doWithin(cmd, patience, work)
}

func (r *reach) doWithin(cmd *cobra.Command, patience time.Duration, work func(context.Context, *api.Client) error) error {
	config, err := r.tls(cmd)
	if err != nil {
		return err
	}
	pool := transport.NewPool(config, nil)
	defer pool.Close()
	// A slow name server takes nothing from the patience for addresses at which nothing answers.
	resolving, resolved := context.WithTimeout(cmd.Context(), max(patience, time.Duration(r.timeout)))
	pool.Settle(resolving, r.addresses.list...)
	resolved()
	connecting, cancel := context.WithTimeout(cmd.Context(), patience)
	defer cancel()
	client, err := api.Connect(connecting, pool, r.addresses.list, time.Duration(r.timeout))
	if path, unknown := r.path(cmd, false); errors.Is(err, transport.ErrUntrusted) && r.secretFile+r.ca == "" && unknown == nil {
		return fmt.Errorf("%w; the secret was the default one in %s; name another with --secret-file or REPNODE_SECRET_FILE", err, path)
	} else if err != nil && !r.addresses.given {
		return fmt.Errorf("%w (that is the default address; name a node with --addr or REPNODE_ADDR)", err)
	} else if err != nil {
		return err
	}
	if err := client.NoDirectory(); err != nil && !r.anyCluster {
		return err
	} else if err := client.NoData(); err != nil && !r.anyNode {
		return err
	}
	return work(cmd.Context(), client)
}

// onGroup makes work a command's job, with the flags and the connection that it needs.
func onGroup(cmd *cobra.Command, work func(ctx context.Context, client *api.Client, args []string) error) *cobra.Command {
	return withReach(cmd).runs(cmd, work)
}

// ofAnyNode lets the command work on any kind of cluster, through any of its nodes.
func (r *reach) ofAnyNode() *reach {
	r.anyCluster, r.anyNode = true, true
	return r
}

func (r *reach) runs(cmd *cobra.Command, work func(ctx context.Context, client *api.Client, args []string) error) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return r.do(cmd, func(ctx context.Context, client *api.Client) error { return work(ctx, client, args) })
	}
	return cmd
}
