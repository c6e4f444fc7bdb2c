//go:build linux

package containers

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/go-ldap/ldap/v3"
)

const (
	suffix   = "dc=example,dc=com"
	password = "choose-a-better-one"
	secret   = "a secret of at least 32 characters, for tests"
	status   = 7480
)

func (c *container) addUser(uid string) {
	c.t.Helper()
	c.mount("tmp/password", password)
	c.exec("user", "add", uid, "--password-file", "/tmp/password", "--timeout", "60s")
}

func (c *container) requireLogin(url, rdns string, options ...ldap.DialOpt) {
	c.t.Helper()
	conn, err := ldap.DialURL(strings.Replace(url, "HOST", c.address, 1), options...)
	must(c.t, err)
	must(c.t, conn.Bind(rdns+","+suffix, password))
	must(c.t, conn.Close())
}

func TestOneRunWithASuffixAndAPassword(t *testing.T) {
	e := newEngine(t)
	c := e.create("lone", nil, "REPNODE_SUFFIX="+suffix, "REPNODE_ADMIN_PASSWORD="+password, "REPNODE_LDAP_ALLOW_CLEARTEXT=true")
	c.start()
	c.awaitOK(status, "/readyz")
	c.requireLogin("ldap://HOST:3890", "cn=admin")
	c.addUser("assam")
	if made, err := os.Stat(filepath.Join(c.root, "data", "node")); err != nil || made.Sys().(*syscall.Stat_t).Uid == 0 {
		t.Errorf("it runs as root, or keeps its data outside the volume: %v", err)
	}
	if log, err := os.ReadFile(filepath.Join(c.root, "log")); err != nil || strings.Contains(string(log), password) || strings.Contains(string(log), "warning") {
		t.Errorf("%v, and the log is:\n%s", err, log)
	}
	if tour := c.exec("demo"); !strings.Contains(tour, "all three are equal") {
		t.Errorf("the demo says:\n%s", tour)
	}
	// A new container on the same volume has another host name.
	c.stop(syscall.SIGTERM)
	c.name = "replaced"
	c.start()
	c.awaitOK(status, "/readyz")
	c.requireLogin("ldap://HOST:3890", "uid=assam,ou=people")
}

func TestComposeFiles(t *testing.T) {
	for _, file := range []string{"compose.yaml", "compose-cluster.yaml"} {
		t.Run(file, func(t *testing.T) {
			e, project := newEngine(t), readCompose(t, file)
			var all []*container
			for _, name := range project.ServiceNames() {
				service := project.Services[name]
				if service.Hostname != "" {
					name = service.Hostname
				}
				c := e.create(name, service.Command, service.Environment.ToMapping().Values()...)
				for _, given := range service.Secrets {
					c.mount("run/secrets/"+given.Source, map[string]string{"secret": secret, "admin-password": password}[given.Source])
				}
				c.start()
				all = append(all, c)
			}
			resolve(all, "")
			for _, c := range all {
				c.awaitOK(status, "/readyz")
			}
			all[0].addUser("assam")
			all[0].exec("status", "--wait", "60s", "--members", fmt.Sprint(len(all)))
			for i, c := range all {
				service := project.Services[project.ServiceNames()[i]]
				if c.requireLogin(fmt.Sprint("ldap://HOST:", service.Ports[0].Target), "uid=assam,ou=people"); service.HealthCheck != nil {
					c.exec(service.HealthCheck.Test[2:]...)
				}
			}
		})
	}
}

// pods returns the containers of the StatefulSet, with the secrets that it mounts, and the settings to trust their certificate.
func (e *engine) pods(m manifests) (pods []*container, _ *tls.Config) {
	tool := e.create("tool", []string{"serve", "--bootstrap", "--suffix", suffix})
	tool.start()
	tool.awaitOK(status, "/readyz")
	tool.exec("secret", "cert", "--out", "/tmp", "--hosts", m.clients.Name)
	tool.stop(syscall.SIGTERM)
	read := func(name string) string {
		content, err := os.ReadFile(filepath.Join(tool.root, "tmp", name))
		must(e.t, err)
		return string(content)
	}
	secrets := map[string]map[string]string{"repnode": {"secret": secret, "admin-password": password}, "repnode-tls": {"tls.crt": read("cert.pem"), "tls.key": read("key.pem")}}
	var env []string
	for _, variable := range m.container().Env {
		env = append(env, variable.Name+"="+variable.Value)
	}
	for i := range *m.set.Spec.Replicas {
		pod := e.create(fmt.Sprint(m.set.Name, "-", i), m.container().Args, env...)
		for _, mount := range m.container().VolumeMounts {
			for _, volume := range m.set.Spec.Template.Spec.Volumes {
				if volume.Name != mount.Name || volume.Secret == nil {
					continue
				}
				for name, content := range secrets[volume.Secret.SecretName] {
					pod.mount(filepath.Join(mount.MountPath, name), content)
				}
			}
		}
		pods = append(pods, pod)
	}
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM([]byte(read("ca.pem")))
	return pods, &tls.Config{RootCAs: trusted, ServerName: m.clients.Name}
}

func TestTheStatefulSet(t *testing.T) {
	e, m := newEngine(t), readManifests(t)
	pods, trust := e.pods(m)
	live, ready := m.container().LivenessProbe.HTTPGet, m.container().ReadinessProbe.HTTPGet
	// Names come late: they are unknown at first, and later still lead to the old addresses.
	start := func(some ...*container) {
		for _, pod := range some {
			pod.start()
		}
		for _, pod := range some {
			pod.awaitOK(m.port(live.Port.StrVal), live.Path)
		}
	}
	requireWell := func(uid string) {
		resolve(pods, "."+m.set.Spec.ServiceName)
		for _, pod := range pods {
			pod.awaitOK(m.port(ready.Port.StrVal), ready.Path)
		}
		pods[1].addUser(uid)
		pods[2].exec("status", "--wait", "60s", "--members", "3")
		for _, pod := range pods {
			for _, rdns := range []string{"cn=admin", "uid=assam,ou=people", "uid=" + uid + ",ou=people"} {
				pod.requireLogin(fmt.Sprint("ldaps://HOST:", m.port("ldaps")), rdns, ldap.DialWithTLSConfig(trust))
			}
		}
	}
	start(pods...)
	if code := pods[0].probe(m.port(ready.Port.StrVal), ready.Path); code != http.StatusServiceUnavailable {
		t.Errorf("before there is a cluster, the readiness probe gets %d", code)
	}
	requireWell("assam")

	t.Log("all are killed, and come back at other addresses")
	for _, pod := range pods {
		pod.stop(syscall.SIGKILL)
	}
	start(pods...)
	requireWell("ceylon")

	t.Log("the first loses its volume")
	pods[0].stop(syscall.SIGTERM)
	must(t, os.RemoveAll(filepath.Join(pods[0].root, "data", "node")))
	start(pods[0])
	requireWell("sencha")
	pods[0].exec("verify")
}
