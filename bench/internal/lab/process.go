package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Process is a server that a lab started.
type Process struct {
	// Profiled says that it takes SIGUSR1 and SIGUSR2, and needs SIGTERM to write its profile.
	Profiled bool

	cmd     *exec.Cmd
	log     string
	exited  chan struct{}
	stopped bool
	peak    int64
}

// Tie keeps a terminal's Ctrl-C from reaching a command, and makes it die with this process.
func Tie(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// Start starts a server. Its standard error is kept, to explain its death.
func (l *Lab) Start(cmd *exec.Cmd) (*Process, error) {
	log, err := os.CreateTemp(l.dir, "log-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }() // the child has its own copy
	cmd.Stderr = log
	Tie(cmd)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, log: log.Name(), exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // Died reports it
	}()
	l.Defer(func() {
		if p.Profiled {
			p.Stop()
		}
		p.Kill()
	})
	return p, nil
}

// Kill ends the process at once, and waits until it is gone.
func (p *Process) Kill() { p.end(syscall.SIGKILL) }

// Stop asks the process to shut down, and waits until it is gone.
func (p *Process) Stop() {
	defer time.AfterFunc(30*time.Second, func() { p.signal(syscall.SIGKILL) }).Stop()
	p.PeakResident()
	p.end(syscall.SIGTERM)
}

func (p *Process) end(signal syscall.Signal) {
	p.stopped = true
	p.signal(signal)
	<-p.exited
}

func (p *Process) signal(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal) // it fails only if the process has exited
}

func (p *Process) gone() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// CPU returns the user and system time that the process has used.
func (p *Process) CPU() time.Duration {
	// This is clock_getcpuclockid(3). /proc counts only in ticks of 10 ms.
	var used unix.Timespec
	if p.gone() || unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|2), &used) != nil {
		<-p.exited
		return p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
	}
	return time.Duration(used.Nano())
}

// Resident returns the bytes that the process has in memory, or 0 if it is gone.
func (p *Process) Resident() int64 { return p.memory("VmRSS:") }

// PeakResident returns the most that Resident has been, up to Stop.
func (p *Process) PeakResident() int64 {
	p.peak = max(p.peak, p.memory("VmHWM:"))
	return p.peak
}

func (p *Process) memory(field string) (bytes int64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil || p.gone() {
		return 0
	}
	_, rest, _ := strings.Cut(string(status), field)
	_, _ = fmt.Sscan(rest, &bytes) // a process that is exiting lacks the field
	return bytes << 10
}

// Processes are the servers of one group.
type Processes []*Process

// CPU returns the time that they have used together.
func (ps Processes) CPU() (sum time.Duration) {
	for _, p := range ps {
		sum += p.CPU()
	}
	return sum
}

// Frozen keeps the processes from running during work.
func (ps Processes) Frozen(work func() error) error {
	for _, p := range ps {
		p.signal(syscall.SIGSTOP)
		defer p.signal(syscall.SIGCONT)
	}
	return work()
}

// Died reports those that ended unasked, with their last words.
func (ps Processes) Died() (err error) {
	for _, p := range ps {
		if p.gone() && !p.stopped {
			log, unread := os.ReadFile(p.log)
			err = errors.Join(err, unread, fmt.Errorf("%s died (%v): %s", filepath.Base(p.cmd.Path), p.cmd.ProcessState, log[max(0, len(log)-2000):]))
		}
	}
	return err
}

// Meter runs work, and returns the CPU time that the processes used meanwhile. Those
// that are profiled write a profile of just this span.
func (ps Processes) Meter(work func() error) (time.Duration, error) {
	tell := func(signal syscall.Signal) {
		for _, p := range ps {
			if p.Profiled {
				p.signal(signal)
			}
		}
	}
	tell(syscall.SIGUSR1)
	defer tell(syscall.SIGUSR2)
	before := ps.CPU()
	err := work()
	return ps.CPU() - before, errors.Join(err, ps.Died())
}
