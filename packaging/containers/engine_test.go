//go:build linux

package containers

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/validate"
)

const inside = "REPNODE_TEST_INSIDE"

// TestMain runs the tests again in new namespaces. As their first process it takes all containers with it when it ends.
func TestMain(m *testing.M) {
	if os.Getenv(inside) != "" || os.Getenv("REPNODE_IMAGE") == "" || os.Getuid() != 0 {
		os.Exit(m.Run())
	}
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Stdout, again.Stderr, again.Env = os.Stdout, os.Stderr, append(os.Environ(), inside+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS}
	if err := again.Run(); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// engine does what the tests need of a container engine: a root, a host name and an address for each container, on one bridge.
type engine struct {
	t     *testing.T
	image v1.Image
	// config is the image's.
	config v1.Config
	// addresses counts those given out.
	addresses int
}

func newEngine(t *testing.T) *engine {
	if os.Getenv(inside) == "" {
		if os.Getenv("CI") == "true" {
			t.Fatal("this needs root, and REPNODE_IMAGE")
		}
		t.Skip("this needs root, and REPNODE_IMAGE to name an archive that packaging/build has written")
	}
	e, dir := &engine{t: t}, t.TempDir()
	e.run("tar", "-xf", os.Getenv("REPNODE_IMAGE"), "-C", dir)
	index, err := layout.ImageIndexFromPath(dir)
	must(t, err)
	must(t, validate.Index(index))
	listed, err := index.IndexManifest()
	must(t, err)
	e.image, err = index.Image(listed.Manifests[0].Digest)
	must(t, err)
	file, err := e.image.ConfigFile()
	must(t, err)
	e.config = file.Config
	// ip keeps its names under /run, which must not be the machine's.
	must(t, syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""))
	e.ip("link add bridge0 type bridge", "addr add 192.0.2.254/24 dev bridge0", "link set bridge0 up")
	t.Cleanup(func() { e.ip("link del bridge0") })
	return e
}

func (e *engine) run(command ...string) {
	e.t.Helper()
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		e.t.Fatalf("%v: %v: %s", command, err, output)
	}
}

func (e *engine) ip(lines ...string) {
	e.t.Helper()
	for _, line := range lines {
		e.run(strings.Fields("ip " + line)...)
	}
}

// container keeps its root from one start to the next, as if all of it were a volume.
type container struct {
	*engine
	name, root, address string
	env, args           []string
	process             *exec.Cmd
}

// create takes the image's arguments if args is empty.
func (e *engine) create(name string, args []string, env ...string) *container {
	c := &container{engine: e, name: name, root: e.t.TempDir(), env: slices.Concat(e.config.Env, env), args: args}
	if len(args) == 0 {
		c.args = e.config.Cmd
	}
	unpack := exec.Command("tar", "-x", "-C", c.root)
	unpack.Stdin = mutate.Extract(e.image)
	must(e.t, errors.Join(unpack.Run(), os.Chmod(c.root, 0o755)))
	e.t.Cleanup(func() {
		if c.process != nil {
			c.stop(syscall.SIGKILL)
		}
		if log, _ := os.ReadFile(filepath.Join(c.root, "log")); e.t.Failed() {
			e.t.Logf("%s:\n%s", name, log)
		}
	})
	return c
}

// mount gives the container a file that only root may write.
func (c *container) mount(path, content string) {
	path = filepath.Join(c.root, path)
	must(c.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path+".new", []byte(content), 0o644), os.Rename(path+".new", path)))
}

func (c *container) command(args ...string) *exec.Cmd {
	const enter = `hostname "$1" && shift && exec "$@"`
	chroot, err := exec.LookPath("chroot")
	must(c.t, err)
	return exec.Command("ip", slices.Concat([]string{"netns", "exec", c.name, "unshare", "--uts", "sh", "-c", enter, "sh", c.name, "env", "-i"},
		c.env, []string{chroot, "--userspec", c.config.User, "--groups", "", c.root}, c.config.Entrypoint, args)...)
}

// start gives the container an address that none has had.
func (c *container) start() {
	c.addresses++
	c.address = fmt.Sprint("192.0.2.", c.addresses)
	cable, in := fmt.Sprint("veth", c.addresses), "-n "+c.name
	c.ip("netns add "+c.name, "link add "+cable+" type veth peer name eth0 netns "+c.name, "link set "+cable+" master bridge0 up",
		in+" addr add "+c.address+"/24 dev eth0", in+" link set eth0 up", in+" link set lo up")
	log, err := os.OpenFile(filepath.Join(c.root, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(c.t, err)
	c.process = c.command(c.args...)
	c.process.Stderr = log
	must(c.t, errors.Join(c.process.Start(), log.Close()))
}

func (c *container) stop(signal syscall.Signal) {
	must(c.t, c.process.Process.Signal(signal))
	if err := c.process.Wait(); err != nil && signal == syscall.SIGTERM {
		c.t.Errorf("%s: %v", c.name, err)
	}
	c.process = nil
	c.ip("link del veth"+strings.TrimPrefix(c.address, "192.0.2."), "netns del "+c.name)
}

// exec is "docker exec" of repnode.
func (c *container) exec(args ...string) string {
	c.t.Helper()
	command := c.command(args...)
	var complaints strings.Builder
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		c.t.Fatalf("%s: %v: %v: %s%s", c.name, args, err, output, &complaints)
	}
	return string(output)
}

// probe returns the status of a GET, or 0 if there is no answer.
func (c *container) probe(port int32, path string) int {
	client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(fmt.Sprintf("http://%s:%d%s", c.address, port, path))
	if err != nil {
		return 0
	}
	_, err = io.Copy(io.Discard, response.Body)
	must(c.t, errors.Join(err, response.Body.Close()))
	return response.StatusCode
}

func (c *container) awaitOK(port int32, path string) {
	c.t.Helper()
	for giveUp := time.Now().Add(2 * time.Minute); c.probe(port, path) != http.StatusOK; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(giveUp) {
			c.t.Fatalf("%s answers %s with %d", c.name, path, c.probe(port, path))
		}
	}
}

// resolve lets each container find the others, by their names and a suffix.
func resolve(containers []*container, suffix string) {
	var hosts strings.Builder
	for _, c := range containers {
		fmt.Fprintln(&hosts, c.address, c.name+suffix)
	}
	for _, c := range containers {
		c.mount("etc/hosts", hosts.String())
	}
}
