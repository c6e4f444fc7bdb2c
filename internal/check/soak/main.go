//go:build linux

// Command soak keeps three real repnode processes under load while it kills them,
// freezes them and partitions them, and checks a ledger of the acknowledged writes
// on every node. The first has the highest priority, and must be master again once the faults stop.
//
// The nodes run in network namespaces of the soak's own, so none of its traffic
// leaves them. It needs ip and nft, and root or unprivileged user namespaces. Run it
// from the project's root: go run ./internal/check/soak -for 20m
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

var (
	length  = flag.Duration("for", time.Minute, "how long to go on")
	seed    = flag.Uint64("seed", rand.Uint64N(1e9), "the seed of the faults")
	witness = flag.Bool("witness", false, "make the third node a witness, in place of a voter with priority 0")
	inside  = flag.String("inside", "", "the working folder; set by the soak itself, once it has its namespaces")
)

// checkEvery is how long faults go on between two checks of the ledger.
const checkEvery = 3 * time.Minute

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	run := enter
	if *inside != "" {
		run = soak
	}
	err := run(ctx)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

// enter builds repnode, and runs the soak again in new namespaces. As their first
// process it takes all the nodes with it when it ends.
func enter(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "repnode-soak-")
	if err != nil {
		return err
	}
	if err := run("go", "build", "-o", filepath.Join(dir, "repnode"), "./cmd/repnode"); err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "/proc/self/exe", "-inside", dir, "-for", length.String(), "-seed", fmt.Sprint(*seed), fmt.Sprint("-witness=", *witness))
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID}
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("the soak failed with seed %d (%w); the nodes' folders and logs are in %s", *seed, err, dir)
	}
	return os.RemoveAll(dir)
}

func run(command ...string) error {
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w: %s", command, err, output)
	}
	return nil
}

func soak(ctx context.Context) error {
	log.Printf("soaking for %v with seed %d", *length, *seed)
	g, err := newGroup(*inside)
	if err != nil {
		return err
	}
	book := &ledger{}
	if err := book.open(ctx, g); err != nil {
		return err
	}
	random, faults := rand.New(rand.NewPCG(*seed, 0)), map[string]int{}
	for end := time.Now().Add(*length); time.Now().Before(end); {
		stopWriting, err := book.write(ctx, g)
		if err != nil {
			return err
		}
		for pause := time.Now().Add(min(checkEvery, time.Until(end))); err == nil && time.Now().Before(pause); {
			var fault string
			fault, err = g.disturb(ctx, random)
			faults[fault]++
		}
		if err := errors.Join(err, stopWriting()); err != nil {
			return err
		}
		if err := book.check(ctx, g); err != nil {
			return err
		}
		if err := g.awaitPreferred(ctx); err != nil {
			return err
		}
		log.Printf("all %d acknowledged writes are on every node, once (%d in doubt, %d refused); faults: %v",
			book.count(acknowledged), book.count(inDoubt), book.count(refused), faults)
	}
	log.Printf("nothing was lost; the nodes healed by %d restores and %d rollbacks; %d hand-overs were for a priority, and the third node was master %d times",
		logged(g.dir, "restored a copy", g.machines...), logged(g.dir, "rolled back", g.machines...),
		logged(g.dir, "whose priority", g.machines...), logged(g.dir, "elected master", g.machines[2]))
	return nil
}
