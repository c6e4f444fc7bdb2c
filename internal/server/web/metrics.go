package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/repnode/repnode/internal/service"
)

func metrics(s *Server) http.Handler {
	s.registry.MustRegister(collector{s}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: "repnode"}))
	return promhttp.HandlerFor(s.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// collector reads every figure when it is scraped, so that writes pay nothing for metrics.
type collector struct{ server *Server }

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
	e, m := emitter(to), c.server.member.Load()
	e.gauge("ready", "1 if /readyz passes.", one(m != nil && m.service.Ready(service.ReadyLag) == nil))
	if m != nil {
		m.collect(e)
	}
}

func (m *member) collect(e emitter) {
	own := m.service.Node().Status()
	e.send(prometheus.GaugeValue, "info", "Who this member is.", 1, prometheus.Labels{"name": own.Self.Name, "group": m.service.Group().String()})
	e.send(prometheus.GaugeValue, "build_info", "Which build this member runs.", 1, prometheus.Labels{"version": own.Offer.Build})
	e.gauge("level", "The cluster's level.", float64(own.Members.Level))
	e.gauge("max_level", "The highest level that this member offers.", float64(own.Offer.Level()))
	e.gauge("is_master", "1 on the master.", one(own.IsMaster))
	e.gauge("has_master", "1 if this member is, or hears from, a master.", one(own.Master.Known()))
	e.gauge("restoring", "1 during a network restore.", one(own.Restoring))
	e.gauge("term", "The current term. It rises with each election.", float64(own.Term))
	e.gauge("first_vlsn", "The oldest record in the log.", float64(own.Log.Base+1))
	e.gauge("last_vlsn", "The newest record in the log.", float64(own.Log.Last))
	e.gauge("durable_vlsn", "The newest record that a majority is known to have synced.", float64(own.Durable))
	e.gauge("applied_vlsn", "The newest record in the store. Its rate is the write rate.", float64(own.Applied))
	if lag, known := m.service.Lag(); known {
		e.gauge("lag_seconds", "A bound on how stale reads are here; up to 3 on a healthy member.", lag.Seconds())
	}
	if space := own.Space; space.Total > 0 {
		e.gauge("disk_free_bytes", "The free space on the data folder's disk.", float64(space.Free))
		e.gauge("disk_total_bytes", "The size of that disk.", float64(space.Total))
		e.gauge("disk_min_free_bytes", "The free space below which writes are refused.", float64(space.Floor))
		e.gauge("disk_low", "1 while the free space is near that.", one(space.Low()))
		e.gauge("disk_full", "1 while the free space is below that.", one(space.Full()))
	}
	e.gauge("disk_slow", "1 for a while after a slow disk has cost this member the mastership.", one(own.SlowDisk))
	e.gauge("repairing", "1 from finding damage until this member has repaired it and votes again.", one(own.Repairing != nil || own.MayLackRecords))
	e.counter("repairs_total", "Repairs of damaged files that this member has finished.", own.Repairs)
	e.counter("masterships_total", "Elections that this member has won.", own.Masterships)
	e.counter("syncups_total", "Syncups that this member has finished as a replica.", own.Syncups)
	e.counter("restores_total", "Network restores that this member has finished.", own.Restores)
	e.counter("rolled_back_transactions_total", "Transactions that this member has saved as LDIF and given up.", own.RolledBack)

	status, _, _ := m.monitor.look() // a member that has stopped knows of no others
	for _, other := range status.GetMembers() {
		e.send(prometheus.GaugeValue, "member_reachable", "1 if this member reaches that one.", one(other.GetReachable()), prometheus.Labels{"member": other.GetName(), "role": other.GetRole()})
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
