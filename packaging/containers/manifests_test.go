package containers

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	compose "github.com/compose-spec/compose-go/v2/types"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/yaml"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// manifests is kubernetes.yaml.
type manifests struct {
	nodes, clients core.Service
	budget         policy.PodDisruptionBudget
	set            apps.StatefulSet
}

// parseManifests refuses a field that the API types lack.
func parseManifests(text string) (m manifests, _ error) {
	documents := strings.Split(text, "\n---\n")
	objects := []meta.Object{&m.nodes, &m.clients, &m.budget, &m.set}
	if len(documents) != len(objects) {
		return m, fmt.Errorf("there are %d documents, not %d", len(documents), len(objects))
	}
	for i, object := range objects {
		if err := yaml.UnmarshalStrict([]byte(documents[i]), object); err != nil {
			return m, fmt.Errorf("document %d: %w", i+1, err)
		}
	}
	kinds := fmt.Sprint(m.nodes.TypeMeta, m.clients.TypeMeta, m.budget.TypeMeta, m.set.TypeMeta)
	if kinds != "{Service v1} {Service v1} {PodDisruptionBudget policy/v1} {StatefulSet apps/v1}" {
		return m, fmt.Errorf("the kinds are %s", kinds)
	}
	return m, nil
}

func kubernetesText(t *testing.T) string {
	text, err := os.ReadFile("../kubernetes.yaml")
	must(t, err)
	return string(text)
}

func readManifests(t *testing.T) manifests {
	m, err := parseManifests(kubernetesText(t))
	must(t, err)
	return m
}

func (m manifests) container() core.Container { return m.set.Spec.Template.Spec.Containers[0] }

// port returns the number of the container's port with a name, or 0.
func (m manifests) port(name string) int32 {
	for _, port := range m.container().Ports {
		if port.Name == name {
			return port.ContainerPort
		}
	}
	return 0
}

func TestAMisspeltFieldIsNoticed(t *testing.T) {
	if _, err := parseManifests(strings.Replace(kubernetesText(t), "readinessProbe", "readynessProbe", 1)); err == nil {
		t.Error("it was taken")
	}
}

func TestTheManifestsFitTogether(t *testing.T) {
	m := readManifests(t)
	pod := labels.Set(m.set.Spec.Template.Labels)
	for _, selector := range []map[string]string{m.nodes.Spec.Selector, m.clients.Spec.Selector, m.budget.Spec.Selector.MatchLabels, m.set.Spec.Selector.MatchLabels} {
		if len(selector) == 0 || !labels.SelectorFromSet(selector).Matches(pod) {
			t.Errorf("%v does not select the pods", selector)
		}
	}
	for _, port := range slices.Concat(m.nodes.Spec.Ports, m.clients.Spec.Ports) {
		if m.port(port.TargetPort.StrVal) == 0 {
			t.Errorf("the container has no port %s", port.TargetPort.StrVal)
		}
	}
	if down, nodes := m.budget.Spec.MaxUnavailable.IntValue(), int(*m.set.Spec.Replicas); 2*down >= nodes {
		t.Errorf("the budget lets %d of %d nodes go, which leaves no majority", down, nodes)
	}
	if m.set.Spec.ServiceName != m.nodes.Name || m.nodes.Spec.ClusterIP != core.ClusterIPNone || !m.nodes.Spec.PublishNotReadyAddresses ||
		m.set.Spec.PodManagementPolicy != apps.ParallelPodManagement {
		t.Error("the nodes cannot find each other until they are ready, and so never will be")
	}
}

// readCompose checks a file against the Compose specification.
func readCompose(t *testing.T, name string) *compose.Project {
	details := compose.ConfigDetails{WorkingDir: "..", ConfigFiles: []compose.ConfigFile{{Filename: "../" + name}}}
	project, err := loader.LoadWithContext(t.Context(), details, func(o *loader.Options) { o.SetProjectName("repnode", true) })
	must(t, err)
	return project
}

func TestComposeKeepsCleartextOnThisMachine(t *testing.T) {
	for _, name := range []string{"compose.yaml", "compose-cluster.yaml"} {
		for _, service := range readCompose(t, name).Services {
			if len(service.Ports) == 0 || slices.ContainsFunc(service.Ports, func(p compose.ServicePortConfig) bool { return p.HostIP != "127.0.0.1" }) {
				t.Errorf("%s publishes %v", name, service.Ports)
			}
		}
	}
}
