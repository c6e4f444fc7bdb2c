//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"time"
)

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
	faults := []string{"kill", "kill", "kill two", "kill all", "stop", "freeze", "freeze", "isolate", "isolate", "cut one link", "kill the far site"}
	switch fault = faults[random.IntN(len(faults))]; fault {
	case "kill":
		restart(syscall.SIGKILL, a)
	case "kill two":
		restart(syscall.SIGKILL, a, b)
	case "kill all":
		restart(syscall.SIGKILL, a, b, c)
	case "kill the far site":
		restart(syscall.SIGKILL, g.far)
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
	for _, h := range g.all() {
		select {
		case <-h.ended:
			err = errors.Join(err, fmt.Errorf("%s stopped by itself", h.name))
		default:
		}
	}
	return fault, errors.Join(err, ctx.Err())
}
