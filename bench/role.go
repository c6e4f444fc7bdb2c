package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/pprof"
	"syscall"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/env"
)

// roleVariable holds a part, as JSON, when this program is started as a server.
const roleVariable = "BENCH_ROLE"

type role string

const (
	roleEngine     role = "engine"
	roleRaft       role = "raft"
	roleDragonboat role = "dragonboat"
	roleEtcd       role = "etcd"
	roleMember     role = "member"
	roleInProcess  role = "in-process"
	roleLoopback   role = "loopback"
)

// part tells a child what to be.
type part struct {
	Role role
	Dir  string
	// Peers are the addresses at which the members reach each other. This one's is at Index.
	Peers []string
	Index int
	// Listen is where clients reach it, and LDAP where LDAP clients do.
	Listen, LDAP     string
	Secret, Password string
	// Profile is how the paths of its CPU profiles begin, or "" for none.
	Profile string
}

func memberName(index int) string { return fmt.Sprintf("n%d", index+1) }

// command returns the command that plays a part.
func (t trial) command(p part) (cmd *exec.Cmd, profiled bool, err error) {
	p.Secret, p.Password = t.secret, t.password
	if t.profile != "" && p.Role != roleRaft && p.Role != roleDragonboat && p.Role != roleEtcd {
		p.Profile = filepath.Join(t.profile, t.label+"."+memberName(p.Index))
	}
	encoded, err := json.Marshal(p)
	cmd = exec.Command("/proc/self/exe")
	cmd.Env = append(os.Environ(), roleVariable+"="+string(encoded))
	return cmd, p.Profile != "", err
}

// play is the main function of a child.
func play(ctx context.Context, encoded string) (err error) {
	var p part
	if err := json.Unmarshal([]byte(encoded), &p); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	profiled := make(chan error, 1)
	go func() { profiled <- profile(ctx, p.Profile) }()
	defer func() {
		stop()
		err = errors.Join(err, <-profiled)
	}()
	switch p.Role {
	case roleEtcd:
		return playEtcd(ctx, p)
	case roleMember:
		return playMember(ctx, p)
	case roleEngine:
		return obey(ctx, p, openEngine)
	case roleRaft:
		return obey(ctx, p, openRaft)
	case roleDragonboat:
		return obey(ctx, p, openDragonboat)
	case roleInProcess, roleLoopback:
		return obey(ctx, p, openTrio)
	}
	return fmt.Errorf("there is no role %q", p.Role)
}

// profile writes a CPU profile from the start, and a new one from each SIGUSR1, each until
// the next signal or the end of ctx. So a timed span has a file apart from its preparation.
func profile(ctx context.Context, prefix string) error {
	if prefix == "" {
		return nil
	}
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	next := func() os.Signal {
		select {
		case s := <-signals:
			return s
		case <-ctx.Done():
			return nil
		}
	}
	for span, spans := fmt.Sprintf("start%d", os.Getpid()), 1; ; span, spans = fmt.Sprintf("timed%d", spans), spans+1 {
		file, err := os.Create(prefix + "." + span + ".prof")
		if err != nil {
			return err
		}
		err = pprof.StartCPUProfile(file)
		s := next()
		pprof.StopCPUProfile()
		for s == syscall.SIGUSR2 {
			s = next()
		}
		if err = errors.Join(err, file.Close()); err != nil || s == nil {
			return err
		}
	}
}

// playMember is `repnode serve`, in a program that can profile itself.
func playMember(ctx context.Context, p part) error {
	config := env.Config{
		Dir: p.Dir, Name: memberName(p.Index), Listen: p.Listen, Advertise: p.Peers[p.Index], Secret: p.Secret,
		LDAP: env.LDAP{Listen: p.LDAP}, Logger: hclog.Default(),
	}
	if p.Index == 0 {
		config.Bootstrap = &env.Bootstrap{Suffix: suffix, AdminPassword: p.Password}
	} else {
		config.Join = p.Peers[:1]
	}
	member, err := env.Open(ctx, config)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-member.Done():
	}
	return errors.Join(member.Err(), member.Close())
}
