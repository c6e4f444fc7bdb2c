package statuspage

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
)

func metrics(s *Server) http.Handler {
	s.registry.MustRegister(collector{s}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: "repnode"}))
	return promhttp.HandlerFor(s.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// collector reads every figure when it is scraped, so that writes pay nothing for metrics.
type collector struct{ server *Server }

// Describe sends nothing, which tells the registry that the set of series changes.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Emitter sends the series of one scrape.
type Emitter chan<- prometheus.Metric

// Send sends one series.
func (e Emitter) Send(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	e <- prometheus.MustNewConstMetric(prometheus.NewDesc("repnode_"+name, help, nil, labels), kind, value)
}

func (e Emitter) gauge(name, help string, value float64) {
	e.Send(prometheus.GaugeValue, name, help, value, nil)
}

func (e Emitter) counter(name, help string, value int) {
	e.Send(prometheus.CounterValue, name, help, float64(value), nil)
}

// One returns 1 if the condition holds, and otherwise 0.
func One(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (c collector) Collect(to chan<- prometheus.Metric) {
	e, m := Emitter(to), c.server.member.Load()
	e.gauge("ready", "1 if /readyz passes.", One(m != nil && m.host.Ready(host.ReadyLag) == nil))
	if m != nil {
		m.collect(e)
	}
}

func (m *member) collect(e Emitter) {
	own := m.host.Node().Status()
	e.Send(prometheus.GaugeValue, "info", "Who this node is.", 1, prometheus.Labels{"name": own.Self.Name, "group": m.host.Group().String()})
	e.Send(prometheus.GaugeValue, "build_info", "Which build this node runs.", 1, prometheus.Labels{"version": own.Offer.Build})
	e.gauge("level", "The cluster's level.", float64(own.Members.Level))
	e.gauge("max_level", "The highest level that this node offers.", float64(own.Offer.Level()))
	if application := own.Members.Application; application.Name != "" {
		e.gauge("application_level", "The application's level.", float64(application.Level))
	}
	if own.Witness {
		e.gauge("witness_kept_bytes", "The size of the records that this witness keeps because too few nodes with data hold them.", float64(own.Kept))
		e.gauge("witness_cap_bytes", "The size at which writes that need this witness are refused.", float64(own.Cap))
	}
	e.gauge("priority", "How much this node wants to be master.", float64(membership.Priority(own.Offer)))
	e.gauge("is_master", "1 on the master.", One(own.IsMaster))
	e.gauge("has_master", "1 if this node is, or hears from, a master.", One(own.Master.Known()))
	e.gauge("restoring", "1 during a network restore.", One(own.Restoring))
	e.gauge("term", "The current term. It rises with each election.", float64(own.Term))
	e.gauge("first_vlsn", "The oldest record in the log.", float64(own.Log.Base+1))
	e.gauge("last_vlsn", "The newest record in the log.", float64(own.Log.Last))
	e.gauge("durable_vlsn", "The newest record that a majority is known to have synced.", float64(own.Durable))
	e.gauge("applied_vlsn", "The newest record in the store. Its rate is the write rate.", float64(own.Applied))
	if lag, known := m.host.Lag(); known {
		e.gauge("lag_seconds", "A bound on how stale reads are here; up to 3 on a healthy node.", lag.Seconds())
	}
	if space := own.Space; space.Total > 0 {
		e.gauge("disk_free_bytes", "The free space on the data folder's disk.", float64(space.Free))
		e.gauge("disk_total_bytes", "The size of that disk.", float64(space.Total))
		e.gauge("disk_min_free_bytes", "The free space below which writes are refused.", float64(space.Floor))
		e.gauge("disk_low", "1 while the free space is near that.", One(space.Low()))
		e.gauge("disk_full", "1 while the free space is below that.", One(space.Full()))
	}
	e.gauge("disk_slow", "1 for a while after a slow disk has cost this node the mastership.", One(own.SlowDisk))
	e.gauge("repairing", "1 from finding damage until this node has repaired it and votes again.", One(own.Repairing != nil || own.MayLackRecords))
	e.counter("repairs_total", "Repairs of damaged files that this node has finished.", own.Repairs)
	e.counter("masterships_total", "Elections that this node has won.", own.Masterships)
	e.counter("syncups_total", "Syncups that this node has finished as a replica.", own.Syncups)
	e.counter("restores_total", "Network restores that this node has finished.", own.Restores)
	e.counter("rolled_back_transactions_total", "Transactions that this node has saved and given up.", own.RolledBack)

	status, _, _ := m.monitor.look() // a member that has stopped knows of no others
	for _, other := range status.GetMembers() {
		e.Send(prometheus.GaugeValue, "member_reachable", "1 if this node reaches that one.", One(other.GetReachable()), prometheus.Labels{"member": other.GetName(), "role": other.GetRole()})
	}
	if m.Emit != nil {
		m.Emit(e, status)
	}
}
