package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/store"
)

func init() { commands = append(commands, newServe) }

// adminPasswordVariable has no flag, since every user of a machine can read a command line.
const adminPasswordVariable = "REPNODE_ADMIN_PASSWORD"

type serveFlags struct {
	credentials
	config                                       env.Config
	listen, advertise, ldap, ldaps, web, console address
	proxies                                      networks
	join, peers                                  addresses
	bootstrap, init                              bool
	suffix, adminPasswordFile                    string
	sid                                          uint16
	role, logLevel, logFormat, logLogins         *choice
	electionTimeout, logSlow                     span
	keepLog, minFree, cache                      size
	maxLevel, priority                           uint
}

func newServe() *cobra.Command {
	f := &serveFlags{
		listen: defaultAddress, electionTimeout: span(time.Second), keepLog: 1 << 30, cache: store.DefaultCacheSize,
		role: choiceOf("voter", "secondary", "witness"), logLevel: choiceOf("info", "trace", "debug", "warn", "error"), logFormat: choiceOf("text", "json"),
		logLogins: choiceOf("failures", "all", "off"), logSlow: span(time.Second), // The choices are in the order of env.LoginLog.
	}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a node of a cluster",
		Long: `Run a node of a cluster.

The same command line restarts it: once the folder holds a cluster, --bootstrap changes
nothing, and --join and --peers only say where else to look for the other nodes.
SIGTERM hands over mastership and exits 0.`,
		Example: `  repnode serve --dir n1 --name n1 --listen 127.0.0.1:7401 --bootstrap --suffix dc=example,dc=com
  repnode serve --dir n2 --name n2 --listen 127.0.0.1:7402 --join 127.0.0.1:7401`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.config.Dir, "dir", "", "the data `FOLDER`")
	flags.StringVar(&f.config.Name, "name", "", "this node's `NAME` (default: the folder's, or else the host's)")
	flags.Var(&f.listen, "listen", "where to listen for nodes and for this command")
	flags.Var(&f.advertise, "advertise", "where others reach this node, if not at --listen; with --listen 0.0.0.0, the one of --peers that has its name")
	flags.BoolVar(&f.bootstrap, "bootstrap", false, "found a new cluster if the folder is empty")
	flags.BoolVar(&f.init, "init", false, "with --bootstrap or --peers: do what \"repnode init\" does, unless that has been done")
	flags.Var(&f.join, "join", "nodes through which an empty folder joins")
	flags.Var(&f.peers, "peers", "all voters, the same list on each: they found a cluster once all are up and empty, and otherwise join")
	flags.Var(f.role, "role", "how to join; a secondary serves reads but never votes, and a witness votes but has no data")
	flags.UintVar(&f.priority, "priority", membership.DefaultPriority, "mastership moves to the healthy voter with the highest `N`; with 0, it is master only to hand over")
	flags.StringVar(&f.suffix, "suffix", "", "the `DN` at the top of a new cluster's directory")
	flags.Uint16Var(&f.sid, "sid", 0, "a new cluster's server ID, `N` from 0 to 4095")
	flags.StringVar(&f.adminPasswordFile, "admin-password-file", "", "`FILE` with a new cluster's password for cn=admin,<suffix> (default: the variable "+adminPasswordVariable+")")
	flags.Var(&f.electionTimeout, "election-timeout", "how long a silent master is waited for")
	flags.Var(&f.keepLog, "keep-log", "log kept for lagging replicas; on a witness, the most that it keeps while a node with data is down")
	flags.Var(&f.minFree, "min-free", "disk space to leave; below it only deletes are taken (default: 256MiB, or a quarter of a smaller disk)")
	flags.Lookup("min-free").DefValue = "" // Zero stands for the default that the help names.
	flags.Var(&f.cache, "cache", "memory for keeping entries and indexes at hand")
	flags.UintVar(&f.maxLevel, "max-level", uint(membership.HighestLevel), "keep the cluster at level `N` or below, so that it can go back to that level's release")
	flags.Var(&f.ldap, "ldap", "where to serve LDAP, with StartTLS if there is a certificate")
	flags.Var(&f.ldaps, "ldaps", "where to serve LDAP over TLS")
	flags.StringVar(&f.config.LDAP.Socket, "ldapi", "", "the `PATH` of a Unix socket on which to serve LDAP")
	flags.StringVar(&f.config.LDAP.CertFile, "ldap-cert", "", "`FILE` of the LDAP certificate; read again when it changes")
	flags.StringVar(&f.config.LDAP.KeyFile, "ldap-key", "", "`FILE` of that certificate's key")
	flags.StringVar(&f.config.LDAP.ClientCAFile, "ldap-client-ca", "", "`FILE` of the authorities whose client certificates may bind by SASL EXTERNAL")
	flags.BoolVar(&f.config.LDAP.AllowCleartext, "ldap-allow-cleartext", false, "accept LDAP passwords without TLS from other machines too")
	flags.Var(&f.console, "console", "where to serve the web console, with HTTPS if there is an LDAP certificate")
	flags.StringVar(&f.config.Console.URL, "console-url", "", "the `URL` at which people reach the console, if not at --console")
	flags.Var(&f.proxies, "console-proxy", "addresses or networks of the proxies that may pass requests to the console without TLS")
	flags.Var(&f.web, "http", "where to serve the status page, /metrics, /livez and /readyz")
	flags.Var(f.logLevel, "log-level", "the least that is logged")
	flags.Var(f.logFormat, "log-format", "the form of log lines")
	flags.Var(f.logLogins, "log-logins", "which logins are logged")
	flags.Var(&f.logSlow, "log-slow", "log searches that take at least this long, with the index that would help")
	f.addFlags(cmd)
	cmd.MarkFlagsRequiredTogether("ldap-cert", "ldap-key")
	return cmd
}

func (f *serveFlags) founds() bool {
	return f.bootstrap || f.peers.given && f.role.String() != "witness"
}

func (f *serveFlags) check() error {
	ways := 0
	for _, chosen := range []bool{f.bootstrap, f.join.given, f.peers.given} {
		if chosen {
			ways++
		}
	}
	founds, witness := f.founds(), f.role.String() == "witness"
	switch {
	case f.config.Dir == "":
		return usagef("serve needs --dir")
	case ways > 1:
		return usagef("give only one of --bootstrap, --join and --peers")
	case witness && f.bootstrap:
		return usagef("a witness cannot found a cluster; give it --join or --peers")
	case witness && f.ldap+f.ldaps+f.console+address(f.config.LDAP.Socket) != "":
		return usagef("a witness has no data, so it takes none of --ldap, --ldaps, --ldapi and --console")
	case witness && f.maxLevel < uint(membership.WitnessLevel):
		return usagef("a witness needs level %d", membership.WitnessLevel)
	case f.priority > membership.MaxPriority:
		return usagef("--priority must be from 0 to %d", membership.MaxPriority)
	case f.priority > membership.DefaultPriority && f.role.String() != "voter":
		return usagef("--priority is for voters with data; a %s does not stay master", f.role)
	case founds && f.suffix == "":
		return usagef("founding a cluster needs --suffix, such as dc=example,dc=com")
	case founds && f.role.String() == "secondary":
		return usagef("a secondary cannot found a cluster; give it --join")
	case f.init && ways == 0:
		return usagef("--init needs --bootstrap or --peers; for a cluster that exists, run `repnode init`")
	case f.console == "" && (f.config.Console.URL != "" || len(f.proxies) > 0):
		return usagef("--console-url and --console-proxy need --console")
	case f.sid > uint16(directory.MaxSID):
		return usagef("--sid must be from 0 to %d", directory.MaxSID)
	case f.maxLevel < 1 || f.maxLevel > uint(membership.HighestLevel):
		return usagef("--max-level must be from 1 to %d", membership.HighestLevel)
	case f.cache < store.MinCacheSize:
		return usagef("--cache must be at least 1MiB")
	case f.ldaps != "" && f.config.LDAP.CertFile == "":
		return usagef("--ldaps needs --ldap-cert and --ldap-key")
	case f.config.LDAP.ClientCAFile != "" && f.config.LDAP.CertFile == "":
		return usagef("--ldap-client-ca needs --ldap-cert and --ldap-key")
	}
	if _, err := schema.Standard().ParseDN(f.suffix); err != nil {
		return usagef("--suffix: %w", err)
	}
	if err := membership.CheckName(f.config.Name); err != nil && f.config.Name != "" {
		return usagef("--name: %w", err)
	}
	return nil
}

func (f *serveFlags) environment(cmd *cobra.Command) (c env.Config, err error) {
	c = f.config
	c.Listen, c.Advertise, c.HTTP = string(f.listen), string(f.advertise), string(f.web)
	c.LDAP.Listen, c.LDAP.ListenTLS = string(f.ldap), string(f.ldaps)
	c.Console.Listen, c.Console.Proxies = string(f.console), f.proxies
	c.Join, c.Peers, c.Secondary = f.join.list, f.peers.list, f.role.String() == "secondary"
	c.Witness, c.Priority = f.role.String() == "witness", new(int(f.priority))
	c.ElectionTimeout, c.KeepLog = time.Duration(f.electionTimeout), int64(f.keepLog)
	c.MinFree, c.Cache, c.MaxLevel, c.Version = int64(f.minFree), int64(f.cache), int(f.maxLevel), version
	c.LDAP.LogLogins, c.LogSlow = env.LoginLog(f.logLogins.index), time.Duration(f.logSlow)
	c.Logger = hclog.New(&hclog.LoggerOptions{
		Name: c.Name, Output: cmd.ErrOrStderr(), Level: hclog.LevelFromString(f.logLevel.String()), JSONFormat: f.logFormat.String() == "json",
	})
	if f.founds() {
		c.Bootstrap = &env.Bootstrap{Suffix: f.suffix, SID: directory.SID(f.sid), Init: f.init}
		if c.Bootstrap.AdminPassword = os.Getenv(adminPasswordVariable); f.adminPasswordFile != "" {
			if c.Bootstrap.AdminPassword, err = readPassword(cmd, f.adminPasswordFile); err != nil {
				return c, err
			}
		}
	}
	if f.ca != "" {
		c.TLS, err = secret.FromFiles(f.ca, f.cert, f.key)
		return c, err
	}
	secrets, err := f.secrets(cmd, f.bootstrap)
	c.Secret = strings.Join(secrets, "\n")
	return c, err
}

func (f *serveFlags) run(cmd *cobra.Command) error {
	if err := f.check(); err != nil {
		return err
	}
	config, err := f.environment(cmd)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	member, err := env.Open(ctx, config)
	if err != nil {
		if errors.Is(err, context.Canceled) {
			return nil
		}
		return err
	}
	ports := []any{"address", member.Address()}
	for _, port := range [][2]string{{"ldap", member.LDAPAddress()}, {"ldaps", member.LDAPSAddress()}, {"ldapi", config.LDAP.Socket}, {"http", member.HTTPAddress()}, {"console", member.ConsoleURL()}} {
		if port[1] != "" {
			ports = append(ports, port[0], port[1])
		}
	}
	config.Logger.Info("serving", ports...)
	f.warnOfFoundingFlags(cmd, member, config.Logger)
	select {
	case <-ctx.Done():
		config.Logger.Info("stopping")
	case <-member.Done():
		// Close waits for the disk, which may be the cause.
		defer time.AfterFunc(5*time.Second, func() { config.Logger.Error("stopped, and waiting for the disk", "cause", member.Err()) }).Stop()
	}
	closed := member.Close()
	return cmp.Or(member.Err(), closed)
}
