// Package web adds the directory to a member's status page and metrics: its links, and its contextCSN.
// Start at Extension.
package web

import (
	_ "embed"
	"html/template"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/repnode/repnode/internal/cluster/statuspage"
	"github.com/repnode/repnode/internal/service"
	pb "github.com/repnode/repnode/proto"
)

//go:embed sections.html
var sectionsText string

var sectionsTemplate = template.Must(template.New("sections").Parse(sectionsText))

// Extension returns what to attach, with the metrics of the member's other servers.
func Extension(others ...prometheus.Collector) statuspage.Extension {
	return statuspage.Extension{Collectors: others, Problems: service.Problems, Sections: sections, Emit: emit}
}

type linkRow struct {
	*pb.LinkStatus
	Lag string
}

func sections(status *pb.GroupStatus) (template.HTML, error) {
	view := struct {
		LinkRows   []linkRow
		ContextCsn []string
	}{ContextCsn: status.GetContextCsn()}
	for _, link := range status.GetLinks() {
		row := linkRow{link, "unknown"}
		if link.LagMicros != nil {
			row.Lag = (time.Duration(link.GetLagMicros()) * time.Microsecond).Round(100 * time.Millisecond).String()
		}
		view.LinkRows = append(view.LinkRows, row)
	}
	var html strings.Builder
	err := sectionsTemplate.Execute(&html, view)
	return template.HTML(html.String()), err // A template has escaped it.
}

func emit(e statuspage.Emitter, status *pb.GroupStatus) {
	for _, link := range status.GetLinks() {
		labels := prometheus.Labels{"link": link.GetName()}
		e.Send(prometheus.GaugeValue, "link_failing", "1 while the link's last attempt has failed.", statuspage.One(link.GetLastError() != ""), labels)
		e.Send(prometheus.GaugeValue, "link_held_back", "Entries that the link has received and cannot store yet.", float64(len(link.GetHeldBack())), labels)
		if link.LagMicros != nil {
			e.Send(prometheus.GaugeValue, "link_lag_seconds", "How long ago the link last had all that its provider had.", float64(link.GetLagMicros())/1e6, labels)
		}
	}
}
