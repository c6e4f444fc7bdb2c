//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/cluster/transport"
	"github.com/repnode/repnode/internal/server/api"
)

const suffix = "o=soak"

// group is three machines on a bridge, with a node on each.
type group struct {
	dir      string
	machines []*machine
	pool     *transport.Pool
}

type machine struct {
	name, ip string
	process  *exec.Cmd
	ended    chan struct{}
}

func newGroup(dir string) (*group, error) {
	// ip keeps its names under /run, which must not be the machine's.
	if err := errors.Join(syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""), syscall.Mount("tmpfs", "/run", "tmpfs", 0, "")); err != nil {
		return nil, fmt.Errorf("mount a private /run: %w", err)
	}
	g := &group{dir: dir}
	script := []string{"link add soak type bridge", "addr add 192.0.2.100/24 dev soak", "link set soak up"}
	for i := 1; i <= 3; i++ {
		h := &machine{name: fmt.Sprint("n", i), ip: fmt.Sprint("192.0.2.", i)}
		g.machines = append(g.machines, h)
		for _, line := range []string{
			"netns add NAME", "link add NAME type veth peer name eth0 netns NAME", "link set NAME master soak up",
			"-n NAME addr add " + h.ip + "/24 dev eth0", "-n NAME link set eth0 up", "-n NAME link set lo up",
		} {
			script = append(script, strings.ReplaceAll(line, "NAME", h.name))
		}
	}
	for _, line := range script {
		if err := run(strings.Fields("ip " + line)...); err != nil {
			return nil, err
		}
	}
	shared := secret.New()
	config, err := secret.Secrets{shared}.TLS()
	g.pool = transport.NewPool(config, nil)
	err = errors.Join(err, os.WriteFile(filepath.Join(dir, "secret"), []byte(shared), 0o600))
	for _, h := range g.machines {
		err = errors.Join(err, g.start(h))
	}
	return g, err
}

func (h *machine) address() string { return h.ip + ":7400" }

func (g *group) withData() []*machine {
	if *witness {
		return g.machines[:2]
	}
	return g.machines
}

func (g *group) addresses(first int) (all []string) {
	for i := range g.machines {
		all = append(all, g.machines[(first+i)%len(g.machines)].address())
	}
	return all
}

func (g *group) connect(ctx context.Context, timeout time.Duration, addresses ...string) (*api.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return api.Connect(ctx, g.pool, addresses, timeout)
}

func (g *group) start(h *machine) error {
	log, err := os.OpenFile(filepath.Join(g.dir, h.name+".log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	part := map[string]string{"n1": "--priority 2", "n3": "--priority 0"}[h.name]
	if !slices.Contains(g.withData(), h) {
		part = "--role witness --keep-log 256KiB"
	}
	process, ended := exec.Command("ip", append([]string{"netns", "exec", h.name, "./repnode", "serve", "--dir", h.name, "--name", h.name, "--listen", h.address(),
		"--peers", strings.Join(g.addresses(0), ","), "--suffix", suffix, "--secret-file", "secret", "--keep-log", "128KiB"}, strings.Fields(part)...)...), make(chan struct{})
	process.Dir, process.Stderr = g.dir, log
	if err := errors.Join(process.Start(), log.Close()); err != nil {
		return err
	}
	h.process, h.ended = process, ended
	go func() {
		defer close(ended)
		_ = process.Wait() // an end that nobody asked for is noticed in disturb
	}()
	return nil
}

// deafen makes a machine drop what the others send. Its clients still get through.
func (h *machine) deafen(others ...*machine) error {
	rules := "flush ruleset; add table ip soak; add chain ip soak in { type filter hook input priority 0; }"
	for _, other := range others {
		rules += "; add rule ip soak in ip saddr " + other.ip + " drop"
	}
	return run("ip", "netns", "exec", h.name, "nft", rules)
}

// disturb causes one fault, lets it last a while, and ends it.
func (g *group) disturb(ctx context.Context, random *rand.Rand) (fault string, err error) {
	wait := func(limit time.Duration) {
		select {
		case <-time.After(time.Duration(random.Int64N(int64(limit)))):
		case <-ctx.Done():
		}
	}
	restart := func(signal syscall.Signal, machines ...*machine) {
		for _, h := range machines {
			err = errors.Join(err, h.process.Process.Signal(signal))
		}
		wait(3 * time.Second)
		for _, h := range machines {
			<-h.ended
			err = errors.Join(err, g.start(h))
		}
	}
	order := random.Perm(len(g.machines))
	a, b, c := g.machines[order[0]], g.machines[order[1]], g.machines[order[2]]
	faults := []string{"kill", "kill", "kill two", "kill all", "stop", "freeze", "freeze", "isolate", "isolate", "cut one link"}
	switch fault = faults[random.IntN(len(faults))]; fault {
	case "kill":
		restart(syscall.SIGKILL, a)
	case "kill two":
		restart(syscall.SIGKILL, a, b)
	case "kill all":
		restart(syscall.SIGKILL, a, b, c)
	case "stop":
		restart(syscall.SIGTERM, a)
	case "freeze":
		err = a.process.Process.Signal(syscall.SIGSTOP)
		wait(4 * time.Second)
		err = errors.Join(err, a.process.Process.Signal(syscall.SIGCONT))
	case "isolate":
		err = errors.Join(a.deafen(b, c), b.deafen(a), c.deafen(a))
		wait(6 * time.Second)
		err = errors.Join(err, a.deafen(), b.deafen(), c.deafen())
	case "cut one link":
		err = a.deafen(b)
		wait(4 * time.Second)
		err = errors.Join(err, a.deafen())
	}
	wait(3 * time.Second)
	for _, h := range g.machines {
		select {
		case <-h.ended:
			err = errors.Join(err, fmt.Errorf("%s stopped by itself", h.name))
		default:
		}
	}
	return fault, errors.Join(err, ctx.Err())
}

// awaitPreferred waits for the node with the highest priority to be master.
func (g *group) awaitPreferred(ctx context.Context) error {
	client, err := g.connect(ctx, time.Minute, g.addresses(0)...)
	for giveUp := time.Now().Add(2 * time.Minute); err == nil; time.Sleep(100 * time.Millisecond) {
		var status *api.GroupStatus
		if status, err = client.Status(ctx); status.GetMaster() == g.machines[0].name {
			break
		} else if time.Now().After(giveUp) {
			return fmt.Errorf("%s has the highest priority, and the master is still %q", g.machines[0].name, status.GetMaster())
		}
	}
	return err
}

// logged counts how often some nodes have logged a text.
func logged(dir, text string, machines ...*machine) (count int) {
	for _, h := range machines {
		log, _ := os.ReadFile(filepath.Join(dir, h.name+".log"))
		count += strings.Count(string(log), text)
	}
	return count
}
