//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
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

const (
	suffix = "o=soak"
	// password is the administrator's and everybody's.
	password = "steeped-for-twenty-minutes"

	currentProgram  = "./repnode"
	releasedProgram = "./released"
)

// group is three machines on a bridge, with a node on each.
type group struct {
	dir      string
	machines []*machine
	// far is a fourth machine, with a cluster of its own for links.
	far  *machine
	pool *transport.Pool
}

type machine struct {
	name, ip, program string
	process           *exec.Cmd
	ended             chan struct{}
}

func newGroup(dir string) (*group, error) {
	// ip keeps its names under /run, which must not be the machine's.
	if err := errors.Join(syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""), syscall.Mount("tmpfs", "/run", "tmpfs", 0, "")); err != nil {
		return nil, fmt.Errorf("mount a private /run: %w", err)
	}
	g := &group{dir: dir, far: &machine{name: "far", ip: "192.0.2.4", program: currentProgram}}
	script := []string{"link add soak type bridge", "addr add 192.0.2.100/24 dev soak", "link set soak up"}
	for i := 1; i <= 3; i++ {
		h := &machine{name: fmt.Sprint("n", i), ip: fmt.Sprint("192.0.2.", i), program: currentProgram}
		if *upgrade {
			h.program = releasedProgram
		}
		g.machines = append(g.machines, h)
	}
	for _, h := range g.all() {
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
	err = errors.Join(err, os.WriteFile(filepath.Join(dir, "secret"), []byte(shared), 0o600), os.WriteFile(filepath.Join(dir, "password"), []byte(password), 0o600))
	for _, h := range g.all() {
		err = errors.Join(err, g.start(h))
	}
	return g, err
}

func (h *machine) address() string { return h.ip + ":7400" }

func (h *machine) ldapURL() string { return "ldap://" + h.ip + ":389" }

func (g *group) all() []*machine { return append(slices.Clone(g.machines), g.far) }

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

func (g *group) flags(h *machine) []string {
	common := fmt.Sprintf("--dir %[1]s --name %[1]s --listen %s --suffix %s --secret-file secret --admin-password-file password", h.name, h.address(), suffix)
	peers, ldap := " --sid 1 --peers "+strings.Join(g.addresses(0), ","), " --ldap "+h.ip+":389 --ldap-allow-cleartext"
	switch {
	case h == g.far:
		return strings.Fields(common + ldap + " --sid 2 --bootstrap")
	case !slices.Contains(g.withData(), h):
		return strings.Fields(common + peers + " --keep-log 256KiB --role witness")
	case h.program == releasedProgram:
		return strings.Fields(common + peers + ldap + " --keep-log 128KiB")
	}
	return strings.Fields(common + peers + ldap + " --keep-log 128KiB --priority " + map[string]string{"n1": "2", "n2": "1", "n3": "0"}[h.name])
}

func (g *group) start(h *machine) error {
	log, err := os.OpenFile(filepath.Join(g.dir, h.name+".log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	process, ended := exec.Command("ip", append([]string{"netns", "exec", h.name, h.program, "serve"}, g.flags(h)...)...), make(chan struct{})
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

// upgrade restarts a node with this checkout's program.
func (g *group) upgrade(h *machine) error {
	if err := h.process.Process.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	<-h.ended
	h.program = currentProgram
	return g.start(h)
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
