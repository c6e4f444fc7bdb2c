package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"repnode": func() {
		useNameServer(os.Getenv("NAME_SERVER"))
		main()
	}})
}

// TestScripts runs the command as an operator types it, against real processes.
// $N1 to $N8 are free addresses on $HOST, and $ALL is the first three.
func TestScripts(t *testing.T) { runScripts(t, "testdata", nil) }

func runScripts(t *testing.T, dir string, more map[string]scriptCommand) {
	commands := map[string]scriptCommand{
		"serve": serve, "launch": launch, "group": startGroup, "sigterm": signalled(syscall.SIGTERM), "sigkill": signalled(syscall.SIGKILL), "stops": stops,
		"exits": exits, "await": await, "devices": devices, "lastword": lastWord, "halve": halve, "firstline": firstLine, "logs": logs,
		"http": awaitHTTP, "biggroup": bigGroup, "staff": staff,
	}
	maps.Copy(commands, more)
	testscript.Run(t, testscript.Params{
		Dir: dir, RequireExplicitExec: true, Cmds: commands,
		Setup: func(env *testscript.Env) error {
			for i := 1; i <= 8; i++ {
				env.Setenv(fmt.Sprint("N", i), loopback.FreeAddress(t))
			}
			env.Setenv("ALL", env.Getenv("N1")+","+env.Getenv("N2")+","+env.Getenv("N3"))
			env.Setenv("HOST", strings.Split(env.Getenv("N1"), ":")[0])
			env.Setenv("HOME", env.WorkDir)
			env.Setenv("XDG_CONFIG_HOME", env.WorkDir+"/.config")
			env.Setenv("SAMPLES", os.Getenv("REPNODE_SAMPLES"))
			running := servers{}
			env.Values[serversKey{}], env.Values[testKey{}] = running, env.T()
			env.Defer(func() {
				for name, s := range running {
					s.end(syscall.SIGKILL)
					if log, _ := os.ReadFile(filepath.Join(env.WorkDir, name+".log")); env.T().(testing.TB).Failed() {
						env.T().Log(name + ".log:\n" + string(log))
					}
				}
			})
			return nil
		},
		Condition: func(name string) (bool, error) {
			variable, known := map[string]string{"samples": "REPNODE_SAMPLES", "ci": "CI"}[name]
			if !known {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return os.Getenv(variable) != "", nil
		},
	})
}

type (
	scriptCommand = func(ts *testscript.TestScript, negated bool, args []string)
	testKey       struct{}
	serversKey    struct{}
	servers       map[string]*server
)

type server struct {
	cmd  *exec.Cmd
	done chan struct{}
}

func (s *server) end(signal syscall.Signal) {
	_ = s.cmd.Process.Signal(signal) // it may have ended already
	<-s.done
}

func waitFor(ts *testscript.TestScript, what string, condition func() bool) {
	for giveUp := time.Now().Add(grouptest.Patience); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(giveUp) {
			ts.Fatalf("gave up waiting for %s", what)
		}
	}
}

// launch NAME [FLAG…] starts a node in the folder NAME, logging to NAME.log. It runs $PROGRAM, if that is set.
func launch(ts *testscript.TestScript, _ bool, args []string) {
	name := args[0]
	log, err := os.Create(ts.MkAbs(name + ".log"))
	ts.Check(err)
	cmd := command(ts, append([]string{"serve", "--dir", name, "--name", name, "--listen", ts.Getenv(strings.ToUpper(name))}, args[1:]...))
	cmd.Stderr = log
	ts.Check(errors.Join(cmd.Start(), log.Close()))
	supervise(ts, name, cmd)
}

// supervise makes a started process one of the script's servers.
func supervise(ts *testscript.TestScript, name string, cmd *exec.Cmd) {
	s := &server{cmd, make(chan struct{})}
	ts.Value(serversKey{}).(servers)[name] = s
	go func() {
		defer close(s.done)
		_ = cmd.Wait() // ProcessState has the result
	}()
}

// serve is launch, and waits until the node serves.
func serve(ts *testscript.TestScript, _ bool, args []string) {
	launch(ts, false, args)
	name := args[0]
	s := ts.Value(serversKey{}).(servers)[name]
	waitFor(ts, name+" to serve", func() bool {
		select {
		case <-s.done:
			if text := ts.ReadFile(name + ".log"); !strings.Contains(text, "serving") {
				ts.Fatalf("%s", text)
			}
		default:
		}
		return strings.Contains(ts.ReadFile(name+".log"), "serving")
	})
}

// logs NAME TEXT waits until a node has logged the text.
func logs(ts *testscript.TestScript, _ bool, args []string) {
	waitFor(ts, args[1], func() bool { return strings.Contains(ts.ReadFile(args[0]+".log"), args[1]) })
}

// group [FLAG…] starts n1, n2 and n3, as new or again, and waits until they are well.
func startGroup(ts *testscript.TestScript, _ bool, flags []string) {
	serve(ts, false, append([]string{"n1", "--bootstrap", "--suffix", grouptest.Suffix}, flags...))
	serve(ts, false, append([]string{"n2", "--join", ts.Getenv("N1")}, flags...))
	serve(ts, false, append([]string{"n3", "--join", ts.Getenv("N1")}, flags...))
	ts.Setenv("REPNODE_ADDR", ts.Getenv("ALL"))
	ts.Check(ts.Exec("repnode", "status", "--wait", "60s"))
}

// sigterm NAME… and sigkill NAME… end nodes. After SIGTERM they must exit 0.
func signalled(signal syscall.Signal) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, _ bool, names []string) {
		for _, name := range names {
			s := ts.Value(serversKey{}).(servers)[name]
			if s.end(signal); signal == syscall.SIGTERM && !s.cmd.ProcessState.Success() {
				ts.Fatalf("%v:\n%s", s.cmd.ProcessState, ts.ReadFile(name+".log"))
			}
		}
	}
}

// stops NAME waits for a node to exit 1 by itself.
func stops(ts *testscript.TestScript, _ bool, args []string) {
	s := ts.Value(serversKey{}).(servers)[args[0]]
	select {
	case <-s.done:
	case <-time.After(grouptest.Patience):
		ts.Fatalf("%s does not stop", args[0])
	}
	if code := s.cmd.ProcessState.ExitCode(); code != exitFailure {
		ts.Fatalf("exit code %d", code)
	}
}

// exits CODE ARG… runs repnode or $PROGRAM, which must exit with that code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(program(ts), args[1:]...)
	if exit, is := errors.AsType[*exec.ExitError](err); !is || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("%v, want exit code %s", err, args[0])
	}
}

// await TEXT ARG… runs repnode until its output has the text.
func await(ts *testscript.TestScript, negated bool, args []string) {
	waitFor(ts, args[0], func() bool {
		_ = ts.Exec("repnode", args[1:]...) // the output decides
		return strings.Contains(ts.ReadFile("stdout"), args[0]) != negated
	})
}

// writeNumbered writes a file of head, and then of count numbered parts.
func writeNumbered(ts *testscript.TestScript, file, count, head string, part func(i int) string) {
	parts, err := strconv.Atoi(count)
	ts.Check(err)
	text := []byte(head)
	for i := range parts {
		text = append(text, part(i)...)
	}
	ts.Check(os.WriteFile(ts.MkAbs(file), text, 0o600))
}

// devices FILE PREFIX COUNT writes LDIF of that many entries.
func devices(ts *testscript.TestScript, _ bool, args []string) {
	writeNumbered(ts, args[0], args[2], "", func(i int) string {
		return fmt.Sprintf("dn: cn=%s%d,%s\nobjectClass: device\ndescription: %0200d\n\n", args[1], i, grouptest.Suffix, i)
	})
}

// biggroup FILE COUNT writes LDIF of a group with that many members.
func bigGroup(ts *testscript.TestScript, _ bool, args []string) {
	writeNumbered(ts, args[0], args[1], "dn: cn=big,"+grouptest.Suffix+"\nobjectClass: groupOfNames\n", func(i int) string {
		return fmt.Sprintf("member: cn=member%d,%s\n", i, grouptest.Suffix)
	})
}

// staff FILE COUNT writes a sheet of that many people, as a spreadsheet on Windows does.
func staff(ts *testscript.TestScript, _ bool, args []string) {
	writeNumbered(ts, args[0], args[1], "Our staff;;;\r\n;;;\r\nFirst name;Last name;E-mail;Shoe size\r\n", func(i int) string {
		return fmt.Sprintf("Zo\xeb;Number%d;zoe%[1]d@example.com;4%[1]d\r\n", i)
	})
}

// lastword VARIABLE keeps the last word of the output, such as a commit token.
func lastWord(ts *testscript.TestScript, _ bool, args []string) {
	words := strings.Fields(ts.ReadFile("stdout"))
	ts.Setenv(args[0], words[len(words)-1])
}

// halve FROM TO copies the first half of a file.
func halve(ts *testscript.TestScript, _ bool, args []string) {
	content := ts.ReadFile(args[0])
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(content[:len(content)/2]), 0o600))
}

func program(ts *testscript.TestScript) string { return cmp.Or(ts.Getenv("PROGRAM"), "repnode") }

func command(ts *testscript.TestScript, args []string) *exec.Cmd {
	cmd := exec.Command(program(ts), args...)
	cmd.Dir = ts.MkAbs(".")
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "REPNODE_ADDR", "GORACE", "NAME_SERVER"} {
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	return cmd
}

// firstline ARG… runs repnode until it has printed a line. Interrupted, it must exit 0.
func firstLine(ts *testscript.TestScript, _ bool, args []string) {
	cmd := command(ts, args)
	out, err := cmd.StdoutPipe()
	ts.Check(errors.Join(err, cmd.Start()))
	line, err := bufio.NewReader(out).ReadString('\n')
	ts.Check(errors.Join(err, cmd.Process.Signal(os.Interrupt), cmd.Wait()))
	_, err = fmt.Fprint(ts.Stdout(), line)
	ts.Check(err)
}

// http URL CODE asks until the answer has that status code, and prints it.
func awaitHTTP(ts *testscript.TestScript, _ bool, args []string) {
	client := http.Client{Timeout: grouptest.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	waitFor(ts, args[0], func() bool {
		response, err := client.Get(args[0])
		if err != nil {
			return false
		}
		body, err := io.ReadAll(response.Body)
		if errors.Join(err, response.Body.Close()) != nil || strconv.Itoa(response.StatusCode) != args[1] {
			return false
		}
		_, err = ts.Stdout().Write(body)
		return err == nil
	})
}
