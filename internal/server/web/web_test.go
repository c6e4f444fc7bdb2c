package web_test

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"
	health "google.golang.org/grpc/health/grpc_health_v1"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var must = grouptest.Must

func withHTTP(c *env.Config) { c.HTTP = "127.0.0.1:0" }

func fetch(t *testing.T, method string, n *grouptest.Node, path string) (code int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+n.HTTPAddress()+path, nil)
	must(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	text, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	return response.StatusCode, string(text)
}

func awaitAnswer(t *testing.T, n *grouptest.Node, path string, code int, words string) {
	t.Helper()
	grouptest.Eventually(t, path+" to say "+words, func() bool {
		got, body := fetch(t, http.MethodGet, n, path)
		return got == code && strings.Contains(body, words)
	})
}

func TestReadinessGivesItsReason(t *testing.T) {
	g := grouptest.Start(t, 3, withHTTP)
	n := g.Nodes[2]
	conn, err := g.Client(n).Conn()
	must(t, err)
	serving := func() bool {
		answer, _ := health.NewHealthClient(conn).Check(t.Context(), &health.HealthCheckRequest{})
		return answer.GetStatus() == health.HealthCheckResponse_SERVING
	}
	awaitAnswer(t, n, "/readyz", http.StatusOK, "ok")
	grouptest.Eventually(t, "gRPC health", serving)

	g.Net.Cut(n.Config.Name)
	awaitAnswer(t, n, "/readyz?max-lag=1s", http.StatusServiceUnavailable, "hears from no master")
	n.Stop()
	n.Start()
	awaitAnswer(t, n, "/readyz", http.StatusServiceUnavailable, "not known to be up to date")
	awaitAnswer(t, n, "/readyz?max-lag=0", http.StatusOK, "ok")
	awaitAnswer(t, n, "/readyz?max-lag=soon", http.StatusBadRequest, "max-lag")
	awaitAnswer(t, n, "/livez", http.StatusOK, "ok")
	if code, _ := fetch(t, http.MethodPost, n, "/"); code != http.StatusMethodNotAllowed || serving() {
		t.Errorf("a POST gets %d; gRPC health says serving: %t", code, serving())
	}
	g.Net.Heal()
	awaitAnswer(t, n, "/readyz", http.StatusOK, "ok")

	services, err := reflection.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
	must(t, err)
	must(t, services.Send(&reflection.ServerReflectionRequest{MessageRequest: &reflection.ServerReflectionRequest_ListServices{}}))
	if listed, err := services.Recv(); err != nil || !strings.Contains(listed.String(), "repnode.v1.Directory") {
		t.Errorf("reflection lists %v, %v", listed, err)
	}
}

func TestMetricsHaveWhatTheAlertsUse(t *testing.T) {
	g := grouptest.Start(t, 1, withHTTP, func(c *env.Config) { c.LDAP.Listen = "127.0.0.1:0" })
	n := g.Nodes[0]
	n.Write(grouptest.SuffixEntry())
	awaitAnswer(t, n, "/metrics", http.StatusOK, "\nrepnode_ready 1\n")
	_, body := fetch(t, http.MethodGet, n, "/metrics")
	witness := g.Add()
	witness.Config.Witness, witness.Config.LDAP = true, env.LDAP{}
	witness.Start()
	awaitAnswer(t, witness, "/metrics", http.StatusOK, "\nrepnode_ready 1\n")
	awaitAnswer(t, witness, "/", http.StatusOK, "· witness")
	_, ofWitness := fetch(t, http.MethodGet, witness, "/metrics")
	body += ofWitness
	for line := range strings.Lines(body) {
		if !strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "repnode_") {
			t.Errorf("a foreign name: %s", line)
		}
	}
	rules, err := os.ReadFile("../../../docs/alerts.yml")
	must(t, err)
	for _, name := range append(regexp.MustCompile(`repnode_[a-z_]+`).FindAllString(string(rules), -1), "repnode_is_master 1", "repnode_applied_vlsn 4") {
		if !strings.Contains(body, "\n"+name) && !strings.HasPrefix(name, "repnode_link_") {
			t.Errorf("the metrics lack %s", name)
		}
	}
}

func TestPrometheusAcceptsTheMetricsAndFiresTheAlerts(t *testing.T) {
	promtool := slapdtest.Program(t, "promtool", "prometheus")
	n := grouptest.Start(t, 1, withHTTP).Nodes[0]
	_, metrics := fetch(t, http.MethodGet, n, "/metrics")
	for _, args := range [][]string{{"check", "metrics"}, {"test", "rules", "testdata/alerts_test.yml"}} {
		cmd := exec.CommandContext(t.Context(), promtool, args...)
		cmd.Stdin = strings.NewReader(metrics)
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, output)
		}
	}
}
