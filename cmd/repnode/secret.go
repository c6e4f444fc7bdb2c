package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/internal/cluster/secret"
)

func init() { commands = append(commands, newSecret) }

func newSecret() *cobra.Command {
	cmd := &cobra.Command{Use: "secret", Short: "Make secrets and certificates"}
	cmd.AddCommand(&cobra.Command{
		Use:     "new",
		Short:   "Print a new secret",
		Example: "  (umask 077; repnode secret new > secret)",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), secret.New())
			return err
		},
	}, newSecretCert())
	return cmd
}

func newSecretCert() *cobra.Command {
	var c credentials
	var out string
	var hosts []string
	lifetime := span(365 * 24 * time.Hour)
	cmd := &cobra.Command{
		Use:   "cert",
		Short: "Write a certificate for another gRPC client",
		Long: `Write ca.pem, cert.pem and key.pem for a gRPC client that cannot derive them from the
secret. They give full access to the cluster, until they expire or the secret is rotated.`,
		Example: `  repnode secret cert --out certs
  grpcurl -cacert certs/ca.pem -cert certs/cert.pem -key certs/key.pem 127.0.0.1:7400 list`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if out == "" {
				return usagef("cert needs --out")
			}
			secrets, err := c.secrets(cmd, false)
			if err != nil {
				return err
			}
			pem, err := secrets.Issue(time.Duration(lifetime), hosts)
			if err != nil {
				return err
			}
			write := func(name string, content []byte) error { return os.WriteFile(filepath.Join(out, name), content, 0o600) }
			if err := os.MkdirAll(out, 0o700); err != nil {
				return err
			}
			if err := errors.Join(write("ca.pem", pem.CA), write("cert.pem", pem.Cert), write("key.pem", pem.Key)); err != nil {
				return err
			}
			say(cmd.OutOrStdout(), "wrote ca.pem, cert.pem and key.pem to %s; every node's certificate has the name %q", out, secret.ServerName)
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "the `FOLDER` to write to")
	cmd.Flags().Var(&lifetime, "valid-for", "how long the certificate lasts")
	cmd.Flags().StringSliceVar(&hosts, "hosts", []string{"localhost", "127.0.0.1"}, "the `HOSTS` that it names, should a node use it as --tls-cert")
	c.addSecretFlag(cmd)
	return cmd
}
