package ldap

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/wire"
)

// metrics counts what a server's clients do.
type metrics struct {
	connections prometheus.Counter
	operations  *prometheus.CounterVec
	seconds     *prometheus.HistogramVec
	// byKind spares an operation that succeeds the look-up of its labels.
	byKind map[wire.Kind]kindMetrics
}

type kindMetrics struct {
	name      string
	successes prometheus.Counter
	seconds   prometheus.Observer
}

func counterOf(name, help string) prometheus.CounterOpts {
	return prometheus.CounterOpts{Name: "repnode_" + name, Help: help}
}

func newMetrics() *metrics {
	m := &metrics{
		connections: prometheus.NewCounter(counterOf("ldap_connections_total", "LDAP connections that have been accepted.")),
		operations:  prometheus.NewCounterVec(counterOf("ldap_operations_total", "LDAP operations, by kind and result code."), []string{"kind", "result"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "repnode_ldap_operation_seconds", Help: "How long LDAP operations take, without the waits for a client to read.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 4, 10),
		}, []string{"kind"}),
		byKind: map[wire.Kind]kindMetrics{},
	}
	for kind, name := range map[wire.Kind]string{
		wire.KindBind: "bind", wire.KindSearch: "search", wire.KindCompare: "compare", wire.KindAdd: "add",
		wire.KindModify: "modify", wire.KindDelete: "delete", wire.KindRename: "rename", wire.KindExtended: "extended",
	} {
		m.byKind[kind] = kindMetrics{name, m.operations.WithLabelValues(name, "0"), m.seconds.WithLabelValues(name)}
	}
	return m
}

func (m *metrics) count(op *operation, result directory.Code) {
	kind, known := m.byKind[op.Kind]
	switch {
	case !known:
		return
	case result == 0:
		kind.successes.Inc()
	default:
		m.operations.WithLabelValues(kind.name, strconv.Itoa(int(result))).Inc()
	}
	// A consumer's search lasts for as long as it listens.
	if op.control(contentsync.OIDRequest) == nil {
		kind.seconds.Observe(time.Since(op.began).Seconds())
	}
}

// Metrics returns what the server counts.
func (s *Server) Metrics() []prometheus.Collector {
	open := prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "repnode_ldap_connections", Help: "LDAP connections that are open."},
		func() float64 { return float64(len(s.conns.list())) })
	return []prometheus.Collector{open, s.metrics.connections, s.metrics.operations, s.metrics.seconds}
}
