// Package lab owns the processes, ports and folders of a measurement.
//
// Closing a lab ends all that it started, by process ID, and removes its folder. Its
// processes also die with this one. It needs Linux. Start at New.
package lab

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// Lab is a folder, and the processes that work in it.
type Lab struct {
	dir      string
	cleanups []func()
}

// New makes a lab with a fresh folder below parent.
func New(parent string) (*Lab, error) {
	dir, err := os.MkdirTemp(parent, "repnode-bench-")
	return &Lab{dir: dir}, err
}

// Path returns the path of a name in the lab's folder.
func (l *Lab) Path(names ...string) string { return filepath.Join(l.dir, filepath.Join(names...)) }

// Folder makes a fresh folder in the lab.
func (l *Lab) Folder(name string) (string, error) { return os.MkdirTemp(l.dir, name+"-") }

// Defer makes Close call cleanup.
func (l *Lab) Defer(cleanup func()) { l.cleanups = append(l.cleanups, cleanup) }

// Close undoes everything, latest first.
func (l *Lab) Close() error {
	for _, cleanup := range slices.Backward(l.cleanups) {
		cleanup()
	}
	l.cleanups = nil
	return os.RemoveAll(l.dir)
}

// Addresses returns distinct free loopback addresses. Their ports are below those that
// the kernel gives to outgoing connections, which could take one while its server is down.
func Addresses(n int) (addresses []string, err error) {
	for range 100 * n {
		var listener net.Listener
		if listener, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", 12000+rand.IntN(8000))); err != nil {
			continue
		}
		defer func() { _ = listener.Close() }() // it only held the port
		if addresses = append(addresses, listener.Addr().String()); len(addresses) == n {
			return addresses, nil
		}
	}
	return nil, fmt.Errorf("no free port: %w", err)
}

// Sleep waits, unless ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

const (
	pollEvery = 5 * time.Millisecond
	patience  = 10 * time.Minute
)

// Await repeats check until it succeeds. It gives up if one of the processes dies.
func (ps Processes) Await(ctx context.Context, what string, check func() error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		err := check()
		if err == nil {
			return nil
		}
		if cause := errors.Join(ps.Died(), Sleep(ctx, pollEvery)); cause != nil {
			return fmt.Errorf("waiting for %s: %w (%w)", what, cause, err)
		}
	}
}

// Settle waits until the processes are all but idle, so that the compactions left
// over from one piece of work are not charged to the next, or to the other side.
func (ps Processes) Settle(ctx context.Context) error {
	const window = 200 * time.Millisecond
	return ps.Await(ctx, "the servers to fall idle", func() error {
		before := ps.CPU()
		if err := Sleep(ctx, window); err != nil {
			return err
		}
		if used := ps.CPU() - before; used > window/10 {
			return fmt.Errorf("they used %v of CPU in %v", used, window)
		}
		return nil
	})
}
