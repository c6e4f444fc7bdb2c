//go:build linux

// Command soak keeps three real repnode processes under load while it kills them,
// freezes them and partitions them, and checks a ledger of the acknowledged writes
// on every node. The first has the highest priority, and must be master again once the faults stop.
// Meanwhile an office looks after people, and shares an entry with a second cluster over merging links.
//
// The nodes run in network namespaces of the soak's own, so none of its traffic
// leaves them. It needs ip and nft, and root or unprivileged user namespaces. Run it
// from the project's root: go run ./internal/check/soak -for 20m -upgrade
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

	"github.com/repnode/repnode/internal/check/released"
)

var (
	length  = flag.Duration("for", time.Minute, "how long to go on")
	seed    = flag.Uint64("seed", rand.Uint64N(1e9), "the seed of the faults")
	witness = flag.Bool("witness", false, "make the third node a witness, in place of a voter with priority 0")
	upgrade = flag.Bool("upgrade", false, "start with the first release, and upgrade node by node in the first fifth of the time")
	inside  = flag.String("inside", "", "the working folder; set by the soak itself, once it has its namespaces")
)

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
	if *upgrade && *witness {
		return errors.New("the first release has no witnesses, so -upgrade and -witness exclude each other")
	}
	dir, err := os.MkdirTemp("", "repnode-soak-")
	if err != nil {
		return err
	}
	if err := build(dir); err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}
	cmd := exec.CommandContext(ctx, "/proc/self/exe", "-inside", dir, "-for", length.String(), "-seed", fmt.Sprint(*seed),
		fmt.Sprint("-witness=", *witness), fmt.Sprint("-upgrade=", *upgrade))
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

func build(dir string) error {
	if err := run("go", "build", "-o", filepath.Join(dir, currentProgram), "./cmd/repnode"); err != nil || !*upgrade {
		return err
	}
	source, err := os.MkdirTemp(dir, "source")
	if err != nil {
		return err
	}
	program, err := released.BuildIn(source)
	if err != nil {
		return err
	}
	return os.Rename(program, filepath.Join(dir, releasedProgram))
}

func run(command ...string) error {
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w: %s", command, err, output)
	}
	return nil
}
