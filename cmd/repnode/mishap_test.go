//go:build linux

package main

import (
	"bufio"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

// TestMishaps runs the scripts in which an operator errs, or a disk or a network fails real processes.
func TestMishaps(t *testing.T) {
	effort.Long(t)
	runScripts(t, "testdata/mishaps", map[string]scriptCommand{
		"flip": flip, "takes": takes, "rewrites": rewrites, "photos": photos, "absent": absent, "wordy": wordy, "stalls": stalls, "port": portOf,
		"smalldisk": smallDisk, "slowsyncs": slowSyncs, "slowline": slowLine, "slownames": slowNames, "needs": needs, "heavy": heavy, "unwell": unwell,
		"fill": fillDisk, "leave": leaveSpace, "slapd": startSlapd,
	})
}

func scriptT(ts *testscript.TestScript) testing.TB { return ts.Value(testKey{}).(testing.TB) }

// needs PROGRAM PACKAGE skips a script for want of a program.
func needs(ts *testscript.TestScript, _ bool, args []string) {
	slapdtest.Program(scriptT(ts), args[0], args[1])
}

// heavy skips a script in a reduced run.
func heavy(ts *testscript.TestScript, _ bool, _ []string) {
	if effort.Reduced() {
		scriptT(ts).Skip("it moves many megabytes, or mostly waits")
	}
}

// unwell waits until status exits 3.
func unwell(ts *testscript.TestScript, _ bool, _ []string) {
	waitFor(ts, "status to exit 3", func() bool {
		exit, is := errors.AsType[*exec.ExitError](ts.Exec("repnode", "status"))
		return is && exit.ExitCode() == exitUnwell
	})
}

// port VARIABLE ADDRESS keeps the port of an address.
func portOf(ts *testscript.TestScript, _ bool, args []string) {
	_, port, err := net.SplitHostPort(args[1])
	ts.Check(err)
	ts.Setenv(args[0], port)
}

// flip PATTERN PERCENT inverts one byte of the largest file that matches, so far into it.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	paths, err := filepath.Glob(ts.MkAbs(args[0]))
	percent, badPercent := strconv.Atoi(args[1])
	ts.Check(errors.Join(err, badPercent))
	var path string
	var content []byte
	for _, candidate := range paths {
		if text := ts.ReadFile(candidate); len(text) > len(content) {
			path, content = candidate, []byte(text)
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	ts.Check(err)
	at := len(content) * percent / 100
	_, err = file.WriteAt([]byte{^content[at]}, int64(at))
	ts.Check(errors.Join(err, file.Close()))
}

// takes FOLDER SIZE waits until the files of a folder take less than the size. Negated, they must take more now.
func takes(ts *testscript.TestScript, negated bool, args []string) {
	limit, err := humanize.ParseBytes(args[1])
	ts.Check(err)
	small := func() bool {
		var size uint64
		// Files come and go meanwhile, and one that is gone takes no room.
		_ = filepath.Walk(ts.MkAbs(args[0]), func(_ string, info fs.FileInfo, _ error) error {
			if info != nil {
				size += uint64(info.Size())
			}
			return nil
		})
		return size < limit
	}
	if !negated {
		waitFor(ts, args[0]+" to shrink", small)
	} else if small() {
		ts.Fatalf("%s takes less than %s", args[0], args[1])
	}
}

// stalls ARGS runs the command until it has printed the same for two seconds.
func stalls(ts *testscript.TestScript, _ bool, args []string) {
	last, since := "", time.Now()
	waitFor(ts, "the output to stay the same", func() bool {
		ts.Check(ts.Exec("repnode", args...))
		if now := ts.ReadFile("stdout"); now != last {
			last, since = now, time.Now()
		}
		return time.Since(since) > 2*time.Second
	})
}

// writeLDIF writes as many records as args[1] says to the file args[0]. Each gets a value of 256 KiB that does not compress.
func writeLDIF(ts *testscript.TestScript, args []string, record func(i int, value string) string) {
	noise, value := rand.NewChaCha8([32]byte{}), make([]byte, 256<<10)
	writeNumbered(ts, args[0], args[1], "", func(i int) string {
		_, _ = noise.Read(value) // never fails
		return record(i, base64.StdEncoding.EncodeToString(value)) + "\n\n"
	})
}

// rewrites FILE COUNT writes LDIF that replaces the photo of cn=p0 so many times.
func rewrites(ts *testscript.TestScript, _ bool, args []string) {
	writeLDIF(ts, args, func(_ int, value string) string {
		return "dn: cn=p0," + grouptest.Suffix + "\nchangetype: modify\nreplace: jpegPhoto\njpegPhoto:: " + value
	})
}

// absent FILE COUNT writes one modify of cn=p0 that deletes so many values which it does not have.
func absent(ts *testscript.TestScript, _ bool, args []string) {
	writeLDIF(ts, args, func(_ int, value string) string { return "userPassword:: " + value })
	head := "dn: cn=p0," + grouptest.Suffix + "\ncontrol: 1.2.840.113556.1.4.1413\nchangetype: modify\ndelete: userPassword\n"
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(head+strings.ReplaceAll(ts.ReadFile(args[0]), "\n\n", "\n")), 0o600))
}

// wordy FILE COUNT writes LDIF of so many devices, each with 1,024 descriptions that have a large substring index.
func wordy(ts *testscript.TestScript, _ bool, args []string) {
	writeLDIF(ts, args, func(i int, value string) string {
		lines := []string{fmt.Sprintf("dn: cn=w%d,%s\nobjectClass: device", i, grouptest.Suffix)}
		for at := range 1024 {
			lines = append(lines, "description: "+value[250*at:250*(at+1)])
		}
		return strings.Join(lines, "\n")
	})
}

// photos FILE COUNT [PARENT] writes LDIF of so many people with a photo, cn=p0 and so on.
func photos(ts *testscript.TestScript, _ bool, args []string) {
	parent := append(args[2:], grouptest.Suffix)[0]
	writeLDIF(ts, args, func(i int, value string) string {
		return fmt.Sprintf("dn: cn=p%d,%s\nobjectClass: inetOrgPerson\nsn: p\njpegPhoto:: %s", i, parent, value)
	})
}

// helper runs a program until the script ends, and returns once that has printed a line.
func helper(ts *testscript.TestScript, name, debianPackage string, args ...string) (*os.Process, string) {
	cmd := exec.Command(slapdtest.Program(scriptT(ts), name, debianPackage), args...)
	out, err := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	ts.Check(errors.Join(err, cmd.Start()))
	ts.Defer(func() {
		_ = cmd.Process.Kill() // it may have ended already
		_ = cmd.Wait()         // as it was killed
	})
	line, _ := bufio.NewReader(out).ReadString('\n') // the caller judges the line
	return cmd.Process, line
}

// smalldisk VARIABLE SIZE makes a file system of that size. It is mounted only in a
// namespace of its own, and reached through the process that holds that.
func smallDisk(ts *testscript.TestScript, _ bool, args []string) {
	dir := ts.MkAbs(args[0])
	ts.Check(os.Mkdir(dir, 0o700))
	holder, line := helper(ts, "unshare", "util-linux", "-rm", "sh", "-c", `mount -t tmpfs -o size=$0 small "$1" && echo mounted && exec sleep 900`, args[1], dir)
	if line != "mounted\n" {
		slapdtest.Missing(scriptT(ts), "a mount namespace ("+strings.TrimSpace(line)+")", "util-linux")
	}
	ts.Setenv(args[0], fmt.Sprintf("/proc/%d/root%s", holder.Pid, dir))
}

// fill FILE makes a file that takes all the space that its disk has left, in one step.
func fillDisk(ts *testscript.TestScript, _ bool, args []string) {
	file, err := os.Create(args[0])
	ts.Check(err)
	size := int64(math.MaxInt64)
	waitFor(ts, "the disk to hold still", func() bool {
		var disk syscall.Statfs_t
		ts.Check(syscall.Fstatfs(int(file.Fd()), &disk))
		// A try that collides with a write makes the node give up its reserve, which the next try must leave.
		size = min(size, int64(disk.Bavail)*disk.Bsize)
		return syscall.Fallocate(int(file.Fd()), 0, 0, size) == nil
	})
	ts.Check(file.Close())
}

// leave FILE MIB shortens a file until its disk has so much space.
func leaveSpace(ts *testscript.TestScript, _ bool, args []string) {
	var disk syscall.Statfs_t
	ts.Check(syscall.Statfs(args[0], &disk))
	info, err := os.Stat(args[0])
	ts.Check(err)
	wanted, err := strconv.ParseInt(args[1], 10, 64)
	ts.Check(err)
	ts.Check(os.Truncate(args[0], info.Size()+int64(disk.Bavail)*disk.Bsize-wanted<<20))
}

// slowsyncs NAME DELAY delays every sync of a running node.
func slowSyncs(ts *testscript.TestScript, _ bool, args []string) {
	pid := ts.Value(serversKey{}).(servers)[args[0]].cmd.Process.Pid
	const syncs = "fsync,fdatasync"
	_, line := helper(ts, "strace", "strace", "-f", "-o", ts.MkAbs("syncs"), "-e", "trace="+syncs, "-e", "inject="+syncs+":delay_enter="+args[1], "-p", strconv.Itoa(pid))
	if !strings.Contains(line, "attached") {
		slapdtest.Missing(scriptT(ts), "the right to trace a process ("+strings.TrimSpace(line)+")", "strace")
	}
}

// slowline FROM TO relays connections from one address to another, whose answers come at 1 MiB a second.
func slowLine(ts *testscript.TestScript, _ bool, args []string) {
	listener, err := net.Listen("tcp", args[0])
	ts.Check(err)
	ts.Defer(func() { _ = listener.Close() }) // the relays end with the nodes
	relay := func(to, from net.Conn, pause time.Duration) {
		for err := error(nil); err == nil; time.Sleep(pause) {
			buffer := make([]byte, 16<<10)
			var n int
			if n, err = from.Read(buffer); err == nil {
				_, err = to.Write(buffer[:n])
			}
		}
		_ = errors.Join(to.Close(), from.Close()) // the other direction may have closed them
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", args[1]); err == nil {
				go relay(far, near, 0)
				go relay(near, far, time.Second/64)
			}
		}
	}()
}
