package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/repnode/repnode/internal/service"
)

func metrics(s *service.Service, m *monitor) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s, m}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: "repnode"}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// collector reads every figure when it is scraped, so that writes pay nothing for metrics.
type collector struct {
	service *service.Service
	monitor *monitor
}

// Describe sends nothing, which tells the registry that the set of series changes.
func (collector) Describe(chan<- *prometheus.Desc) {}

// emitter sends the series of one scrape.
type emitter chan<- prometheus.Metric

func (e emitter) send(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	e <- prometheus.MustNewConstMetric(prometheus.NewDesc("repnode_"+name, help, nil, labels), kind, value)
}

func (e emitter) gauge(name, help string, value float64) {
	e.send(prometheus.GaugeValue, name, help, value, nil)
}

func (e emitter) counter(name, help string, value int) {
	e.send(prometheus.CounterValue, name, help, float64(value), nil)
}

func one(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (c collector) Collect(to chan<- prometheus.Metric) {
	e, own := emitter(to), c.service.Node().Status()
	e.send(prometheus.GaugeValue, "info", "Who this member is.", 1, prometheus.Labels{"name": own.Self.Name, "group": c.service.Group().String()})
	e.gauge("ready", "1 if /readyz passes.", one(c.service.Ready(service.ReadyLag) == nil))
	e.gauge("is_master", "1 on the master.", one(own.IsMaster))
	e.gauge("has_master", "1 if this member is, or hears from, a master.", one(own.Master.Known()))
	e.gauge("restoring", "1 during a network restore.", one(own.Restoring))
	e.gauge("term", "The current term. It rises with each election.", float64(own.Term))
	e.gauge("first_vlsn", "The oldest record in the log.", float64(own.Log.Base+1))
	e.gauge("last_vlsn", "The newest record in the log.", float64(own.Log.Last))
	e.gauge("durable_vlsn", "The newest record that a majority is known to have synced.", float64(own.Durable))
	e.gauge("applied_vlsn", "The newest record in the store. Its rate is the write rate.", float64(own.Applied))
	if lag, known := c.service.Lag(); known {
		e.gauge("lag_seconds", "A bound on how stale reads are here; up to 3 on a healthy member.", lag.Seconds())
	}
	e.counter("masterships_total", "Elections that this member has won.", own.Masterships)
	e.counter("syncups_total", "Syncups that this member has finished as a replica.", own.Syncups)
	e.counter("restores_total", "Network restores that this member has finished.", own.Restores)
	e.counter("rolled_back_transactions_total", "Transactions that this member has saved as LDIF and given up.", own.RolledBack)

	status, _, _ := c.monitor.look() // a member that has stopped knows of no others
	for _, m := range status.GetMembers() {
		e.send(prometheus.GaugeValue, "member_reachable", "1 if this member reaches that one.", one(m.GetReachable()), prometheus.Labels{"member": m.GetName(), "role": m.GetRole()})
	}
	for _, link := range status.GetLinks() {
		labels := prometheus.Labels{"link": link.GetName()}
		e.send(prometheus.GaugeValue, "link_failing", "1 while the link's last attempt has failed.", one(link.GetLastError() != ""), labels)
		e.send(prometheus.GaugeValue, "link_held_back", "Entries that the link has received and cannot store yet.", float64(len(link.GetHeldBack())), labels)
		if link.LagMicros != nil {
			e.send(prometheus.GaugeValue, "link_lag_seconds", "How long ago the link last had all that its provider had.", float64(link.GetLagMicros())/1e6, labels)
		}
	}
}
