package guard

import (
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/service"
)

// LoginLog says which logins are logged.
type LoginLog uint8

// The choices.
const (
	LogFailures LoginLog = iota
	LogAll
	LogNone
)

// The causes of a failure that has not come as far as an account.
const (
	CauseInvalidName   account.Cause = "invalid-name"
	CauseEmptyPassword account.Cause = "empty-password"
	CauseNoTLS         account.Cause = "no-tls"
	CauseNotAllowed    account.Cause = "not-allowed"
	CauseNotProxy      account.Cause = "not-a-proxy"
	causeThrottled     account.Cause = "throttled"
)

// trace counts a node's logins and writes the lines about them. Tools such as fail2ban match those, so their
// words and the order of their fields never change. The name, which the client chooses, comes last and in quotes.
type trace struct {
	logger hclog.Logger
	logged LoginLog
	// Successes have a quota of their own, so that they never crowd out a failure.
	failures, successes service.Quota

	failed   *prometheus.CounterVec
	lockouts prometheus.Counter
}

func newTrace(logger hclog.Logger, logged LoginLog) *trace {
	t := &trace{
		logger: logger, logged: logged,
		failed:   prometheus.NewCounterVec(prometheus.CounterOpts{Name: "repnode_login_failures_total", Help: "Logins that have failed at this node, by cause."}, []string{"cause"}),
		lockouts: prometheus.NewCounter(prometheus.CounterOpts{Name: "repnode_lockouts_total", Help: "Failed logins at this node that have locked an account out."}),
	}
	t.failed.WithLabelValues(string(account.WrongPassword)) // A rate needs the zero before the first.
	return t
}

// Metrics returns what the guard counts.
func (g *Guard) Metrics() []prometheus.Collector {
	return []prometheus.Collector{g.trace.failed, g.trace.lockouts}
}

// TraceOutcome is TraceFailure for an attempt that an account has refused.
func (c *Session) TraceOutcome(n Name, o account.Outcome) {
	if c.TraceFailure(n, o.Cause); o.LocksOut {
		c.guard.trace.lockouts.Inc()
		c.traceLine(&c.guard.trace.failures, hclog.Warn, "account locked out", n)
	}
}

// TraceFailure counts and logs a failed login.
func (c *Session) TraceFailure(n Name, cause account.Cause) {
	c.guard.trace.failed.WithLabelValues(string(cause)).Inc()
	c.traceLine(&c.guard.trace.failures, hclog.Warn, "login failed", n, "cause", string(cause))
}

// TraceSuccess logs a login, if all are to be logged.
func (c *Session) TraceSuccess(who *Identity) {
	switch quota := &c.guard.trace.successes; {
	case c.guard.trace.logged != LogAll:
	case who.Proxy == nil:
		c.traceLine(quota, hclog.Info, "login succeeded", who.Name)
	default:
		c.traceLine(quota, hclog.Info, "login succeeded", who.Proxy.Name, "as", service.Loggable(who.DN.String()))
	}
}

func (c *Session) traceLine(quota *service.Quota, level hclog.Level, what string, n Name, fields ...any) {
	t := c.guard.trace
	if t.logged == LogNone {
		return
	}
	allowed, dropped := quota.Take(c.place, time.Now())
	if dropped > 0 {
		t.logger.Log(level, "too many logins to log", "left_out", dropped)
	}
	if allowed {
		t.logger.Log(level, what, slices.Concat([]any{"address", c.place}, fields, []any{"name", service.Loggable(n.DN.String())})...)
	}
}
