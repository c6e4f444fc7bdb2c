package ldap

import (
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"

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
	causeInvalidName   account.Cause = "invalid-name"
	causeEmptyPassword account.Cause = "empty-password"
	causeNoTLS         account.Cause = "no-tls"
	causeNotAllowed    account.Cause = "not-allowed"
	causeNotProxy      account.Cause = "not-a-proxy"
	causeThrottled     account.Cause = "throttled"
)

// trace writes a server's lines about logins. Tools such as fail2ban match them, so their words and the
// order of their fields never change. The name, which the client chooses, comes last and in quotes.
type trace struct {
	// Successes have a quota of their own, so that they never crowd out a failure.
	failures, successes service.Quota
}

func (op *operation) traceOutcome(n name, o account.Outcome) {
	if op.traceFailure(n, o.Cause); o.LocksOut {
		op.conn.server.metrics.lockouts.Inc()
		op.traceLine(&op.conn.server.trace.failures, hclog.Warn, "account locked out", n)
	}
}

func (op *operation) traceFailure(n name, cause account.Cause) {
	op.conn.server.metrics.failures.WithLabelValues(string(cause)).Inc()
	op.traceLine(&op.conn.server.trace.failures, hclog.Warn, "login failed", n, "cause", string(cause))
}

func (op *operation) traceSuccess(who *identity) {
	switch quota := &op.conn.server.trace.successes; {
	case op.conn.server.config.LogLogins != LogAll:
	case who.proxy == nil:
		op.traceLine(quota, hclog.Info, "login succeeded", who.name)
	default:
		op.traceLine(quota, hclog.Info, "login succeeded", who.proxy.name, "as", service.Loggable(who.dn.String()))
	}
}

func (op *operation) traceLine(quota *service.Quota, level hclog.Level, what string, n name, fields ...any) {
	config := &op.conn.server.config
	if config.LogLogins == LogNone {
		return
	}
	address := op.conn.origin()
	allowed, dropped := quota.Take(address, time.Now())
	if dropped > 0 {
		config.Logger.Log(level, "too many logins to log", "left_out", dropped)
	}
	if allowed {
		config.Logger.Log(level, what, slices.Concat([]any{"address", address}, fields, []any{"name", service.Loggable(n.dn.String())})...)
	}
}
