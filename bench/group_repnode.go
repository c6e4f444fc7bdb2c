package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/repnode/repnode/bench/internal/delay"
	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/server/benchmark"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

const (
	groupSize = 3
	// last is the index of the member that joins late, or is stopped.
	last        = groupSize - 1
	callTimeout = 30 * time.Second
)

// repnodeGroup is `repnode serve` with default settings. Its first member is the master.
type repnodeGroup struct {
	servers
	dir                string
	listen, advertised []string
	pool               *transport.Pool
	master             *api.Client
	// earlierPeak is the most memory that each member had in processes that have ended.
	earlierPeak [groupSize]int64
	// loaded is what its load took.
	loaded span
}

// startRepnode starts some of a group's members, a round trip apart, and adds the scaffold.
func startRepnode(ctx context.Context, t trial, members int, apart time.Duration) (*repnodeGroup, error) {
	g, err := startEmptyRepnode(ctx, t, members, apart)
	if err == nil {
		err = g.apply(ctx, scaffold...)
	}
	if err != nil {
		return nil, err
	}
	return g, g.converge(ctx)
}

func startEmptyRepnode(ctx context.Context, t trial, members int, apart time.Duration) (*repnodeGroup, error) {
	addresses, noPorts := lab.Addresses(2 * groupSize)
	dir, noFolder := t.lab.Folder("repnode")
	tls, noTLS := secret.Secrets{t.secret}.TLS()
	if err := errors.Join(noPorts, noFolder, noTLS); err != nil {
		return nil, err
	}
	g := &repnodeGroup{servers: servers{trial: t, ldap: addresses[groupSize:]}, dir: dir, listen: addresses[:groupSize], pool: transport.NewPool(tls, nil)}
	t.lab.Defer(g.pool.Close)
	g.advertised = slices.Clone(g.listen)
	for i := 0; i < groupSize && apart > 0; i++ {
		proxy, err := delay.Listen(g.listen[i], apart/2)
		if err != nil {
			return nil, err
		}
		t.lab.Defer(proxy.Close)
		g.advertised[i] = proxy.Address()
	}
	for i := range members {
		if err := g.launch(i); err != nil {
			return nil, err
		}
		if err := g.converge(ctx); err != nil {
			return nil, err
		}
	}
	var err error
	g.master, err = g.connect(ctx, 0)
	return g, err
}

// launch starts member i, for the first time or again.
func (g *repnodeGroup) launch(i int) (err error) {
	dir, profiled := filepath.Join(g.dir, memberName(i)), false
	args := []string{"serve", "--dir", dir, "--name", memberName(i), "--listen", g.listen[i], "--advertise", g.advertised[i], "--ldap", g.ldap[i], "--secret-file", g.home.Path("secret")}
	if i == 0 {
		args = append(args, "--bootstrap", "--suffix", suffix, "--admin-password-file", g.home.Path("password"))
	} else {
		args = append(args, "--join", g.advertised[0])
	}
	if g.cache != "" {
		args = append(args, "--cache", g.cache)
	}
	cmd := exec.Command(g.home.Path("repnode"), args...)
	if cmd.Env = plainEnvironment(); g.profile != "" {
		if cmd, profiled, err = g.command(part{Role: roleMember, Dir: dir, Peers: g.advertised, Index: i, Listen: g.listen[i], LDAP: g.ldap[i]}); err != nil {
			return err
		}
	}
	process, err := g.lab.Start(cmd)
	if err != nil {
		return err
	}
	if process.Profiled = profiled; i == len(g.processes) {
		g.processes = append(g.processes, process)
	} else {
		g.earlierPeak[i], g.processes[i] = g.peak(i), process
	}
	return nil
}

func (g *repnodeGroup) peak(i int) int64 { return max(g.earlierPeak[i], g.processes[i].PeakResident()) }

func (g *repnodeGroup) connect(ctx context.Context, i int) (*api.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return api.Connect(ctx, g.pool, g.listen[i:i+1], callTimeout)
}

// status returns what member i says of itself.
func (g *repnodeGroup) status(ctx context.Context, i int) (*pb.MemberStatus, error) {
	// Without this, the connection's back-off would be timed as part of a member's start.
	g.pool.Heard(g.listen[i])
	conn, err := g.pool.Conn(g.listen[i])
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	status, err := pb.NewAdminClient(conn).GetStatus(ctx, &pb.GetStatusRequest{Local: true})
	for _, member := range status.GetMembers() {
		if member.GetName() == memberName(i) {
			return member, nil
		}
	}
	return nil, errors.Join(err, fmt.Errorf("%s is not a member yet", memberName(i)))
}

// converge waits until every member is a voter, and has applied the master's whole log.
func (g *repnodeGroup) converge(ctx context.Context) error {
	var end uint64
	for i := range g.processes {
		err := g.processes.Await(ctx, memberName(i)+" to be up to date", func() error {
			status, err := g.status(ctx, i)
			if i == 0 {
				end = status.GetLastVlsn()
			}
			if err == nil && (status.GetAppliedVlsn() < end || status.GetRole() != "voter" || (i == 0) != (status.GetState() == "master")) {
				return fmt.Errorf("it is %s and %s, at %d of %d", status.GetRole(), status.GetState(), status.GetAppliedVlsn(), end)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *repnodeGroup) apply(ctx context.Context, changes ...directory.Change) error {
	_, err := g.master.Apply(ctx, service.Transaction{Changes: changes})
	return err
}

func addPerson(ctx context.Context, client *api.Client, n uint32) error {
	_, err := client.Apply(ctx, service.Transaction{Changes: []directory.Change{benchmark.Person(people, n)}})
	return err
}

// cli runs a repnode command with the group's secret.
func (g *repnodeGroup) cli(ctx context.Context, stdout io.Writer, args ...string) error {
	return runTool(ctx, stdout, g.home.Path("repnode"), append(args, "--secret-file", g.home.Path("secret"), "--timeout", callTimeout.String())...)
}

// load adds the first n people with `repnode apply`, which makes each a record of the log.
func (g *repnodeGroup) load(ctx context.Context, n int) error {
	file, err := g.ldif(n, false)
	if err != nil {
		return err
	}
	return g.cli(ctx, nil, "apply", file, "--addr", g.listen[0])
}

// loadedRepnode starts a group with n people on every member, and lets it fall idle.
func loadedRepnode(ctx context.Context, t trial, members, n int) (*repnodeGroup, error) {
	g, err := startRepnode(ctx, t, members, 0)
	if err != nil || n == 0 {
		return g, err
	}
	if _, err := t.ldif(n, false); err != nil {
		return nil, err
	}
	g.loaded, err = timeOn(g.processes, func() error {
		if err := g.load(ctx, n); err != nil {
			return err
		}
		return g.converge(ctx)
	})
	if err == nil {
		err = g.holds(ctx, n)
	}
	if err != nil {
		return nil, err
	}
	return g, g.processes.Settle(ctx)
}

// keptGroup returns the fixture's group of n people, loading it on first use.
func (t trial) keptGroup(ctx context.Context, n int) (g *repnodeGroup, err error) {
	if g = t.kept.repnode[n]; g == nil {
		g, err = loadedRepnode(ctx, t.lasting(), groupSize, n)
		t.kept.repnode[n] = g
	}
	return g, err
}
