package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/ldapclient"
	"github.com/repnode/repnode/internal/store/catalog"
)

var errNoSlapd = errors.New("slapd is missing: install the Debian package slapd")

func findSlapd() (string, error) {
	for _, candidate := range []string{"slapd", "/usr/sbin/slapd"} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", errNoSlapd
}

// The indexes are ours. A group has entryCSN too, without which syncrepl scans the database.
const (
	slapdConfig = `include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
include /etc/ldap/schema/nis.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload syncprov
loglevel 0
sizelimit unlimited
tool-threads %d
database mdb
maxsize 17179869184
directory %q
suffix %q
rootdn %q
rootpw %q
index %s eq
`
	providerConfig = `overlay syncprov
syncprov-checkpoint 1000 10
syncprov-sessionlog 10000
`
	consumerConfig = `syncrepl rid=1 provider=ldap://%s type=refreshAndPersist retry="1 +" searchbase=%q bindmethod=simple binddn=%q credentials=%q
`
)

// slapdGroup is a provider and its syncrepl consumers.
type slapdGroup struct {
	servers
	program, dir string
	// watchers has a connection to each server, for converge.
	watchers [groupSize]*ldapclient.Conn
}

// configureSlapd prepares the folders of a group, and starts nothing.
func configureSlapd(t trial) (*slapdGroup, error) {
	program, missing := findSlapd()
	addresses, noPorts := lab.Addresses(groupSize)
	dir, noFolder := t.lab.Folder("slapd")
	if err := errors.Join(missing, noPorts, noFolder); err != nil {
		return nil, err
	}
	g := &slapdGroup{servers: servers{trial: t, ldap: addresses}, program: program, dir: dir}
	for i := range groupSize {
		config := g.baseConfig(i) + "index entryCSN eq\n"
		if i == 0 {
			config += providerConfig
		} else {
			config += fmt.Sprintf(consumerConfig, g.ldap[0], suffix, adminDN, t.password)
		}
		if err := errors.Join(os.Mkdir(g.data(i), 0o700), os.WriteFile(g.config(i), []byte(config), 0o600)); err != nil {
			return nil, err
		}
	}
	return g, nil
}

func (g *slapdGroup) baseConfig(i int) string {
	return fmt.Sprintf(slapdConfig, runtime.NumCPU(), g.data(i), suffix, adminDN, g.password, strings.Join(catalog.DefaultIndexes, ","))
}

func (g *slapdGroup) data(i int) string   { return filepath.Join(g.dir, memberName(i)) }
func (g *slapdGroup) config(i int) string { return g.data(i) + ".conf" }

// slapadd fills the stopped provider with the scaffold and n people.
func (g *slapdGroup) slapadd(ctx context.Context, n int) error {
	file, err := g.ldif(n, true)
	if err != nil {
		return err
	}
	return g.slapaddFile(ctx, file)
}

func (g *slapdGroup) slapaddFile(ctx context.Context, file string) error {
	return runTool(ctx, nil, g.program, "-T", "add", "-q", "-w", "-f", g.config(0), "-l", file)
}

// loadedSlapd starts some of a group's servers with n people. The consumers begin as copies of the provider.
func loadedSlapd(ctx context.Context, t trial, members, n int) (*slapdGroup, error) {
	g, err := configureSlapd(t)
	if err != nil {
		return nil, err
	}
	err = g.slapadd(ctx, n)
	for i := 1; i < members && err == nil; i++ {
		// slapadd -q leaves a file of the whole maxsize, nearly all of it a hole.
		err = runTool(ctx, nil, "cp", "--sparse=always", filepath.Join(g.data(0), "data.mdb"), g.data(i))
	}
	if err == nil {
		err = runTool(ctx, nil, "sync", "--file-system", g.dir)
	}
	for i := 0; i < members && err == nil; i++ {
		if err = g.launch(i); err == nil {
			err = g.converge(ctx)
		}
	}
	if err == nil {
		err = g.holds(ctx, n)
	}
	if err != nil {
		return nil, err
	}
	return g, g.processes.Settle(ctx)
}

func (g *slapdGroup) launch(i int) error {
	// With -d it stays in the foreground, and at level "none" it says only why it fails.
	process, err := g.lab.Start(exec.Command(g.program, "-f", g.config(i), "-h", "ldap://"+g.ldap[i], "-d", "none"))
	if err == nil {
		g.processes = append(g.processes, process)
	}
	return err
}

// converge waits until every consumer has the provider's contextCSN.
func (g *slapdGroup) converge(ctx context.Context) error {
	var newest string
	for i := range g.processes {
		err := g.processes.Await(ctx, "slapd "+memberName(i)+" to be up to date", func() (err error) {
			if g.watchers[i] == nil {
				if g.watchers[i], err = g.dial(ctx, g.lab, i); err != nil {
					return err
				}
			}
			csn, err := g.watchers[i].Value(suffix, "contextCSN")
			if i == 0 {
				newest = csn
			}
			if err == nil && len(g.processes) > 1 && (csn == "" || csn != newest) {
				return fmt.Errorf("its contextCSN is %q, and the provider's %q", csn, newest)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
