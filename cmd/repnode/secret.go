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
	var forLDAP bool
	lifetime := span(365 * 24 * time.Hour)
	cmd := &cobra.Command{
		Use:   "cert",
		Short: "Write a certificate for LDAP, or for another gRPC client",
		Long: `Write ca.pem, cert.pem and key.pem.

With --for-ldap they are for a node's --ldap-cert and --ldap-key, and give no access.
Without it they are for a gRPC client that cannot derive its own from the secret. Those
give full access to the cluster, until they expire or the secret is rotated.`,
		Example: `  repnode secret cert --for-ldap --out . --hosts n1.example.com,n2.example.com
  repnode secret cert --out certs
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
			use, meaning := secret.ForCluster, fmt.Sprintf("they give full access, like the secret, and a client must expect the server name %q", secret.ServerName)
			if forLDAP {
				use, meaning = secret.ForLDAP, "LDAP clients must trust ca.pem"
			}
			pem, err := secrets.Issue(use, time.Duration(lifetime), hosts)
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
			say(cmd.OutOrStdout(), "wrote ca.pem, cert.pem and key.pem to %s, valid until %s; %s", out, time.Now().Add(time.Duration(lifetime)).Format(time.DateOnly), meaning)
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "the `FOLDER` to write to")
	cmd.Flags().Var(&lifetime, "valid-for", "how long the certificate lasts")
	cmd.Flags().StringSliceVar(&hosts, "hosts", []string{"localhost", "127.0.0.1"}, "the `HOSTS` that it names, for a node's --ldap-cert or --tls-cert")
	cmd.Flags().BoolVar(&forLDAP, "for-ldap", false, "make one for serving LDAP and the console, which gives no access")
	c.addSecretFlag(cmd)
	return cmd
}
