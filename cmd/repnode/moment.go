package main

import (
	"errors"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/service"
)

// moment is a flag that takes a time or a commit token.
type moment struct{ service.Moment }

func (*moment) Type() string { return "TIME|TOKEN" }

func (m *moment) String() string {
	if m.Time.IsZero() {
		return m.Token.String()
	}
	return service.Timestamp(m.Time)
}

func (m *moment) Set(text string) (err error) {
	m.Moment, err = parseMoment(text, time.Now())
	return err
}

var errMoment = errors.New("it must be a time such as 2026-03-01T14:30:00Z, a date, a span such as 2h or 7d, or a commit token")

// parseMoment takes a time without a zone as one in that of now.
func parseMoment(text string, now time.Time) (service.Moment, error) {
	text = strings.TrimSpace(text)
	if token, err := host.ParseToken(text); err == nil && text != "" {
		return service.Moment{Token: token}, nil
	}
	// An earlier time would be taken for none.
	at := func(t time.Time) service.Moment { return service.Moment{Time: time.UnixMicro(max(t.UnixMicro(), 0))} }
	if ago, valid := parseDuration(strings.TrimSuffix(text, " ago")); valid {
		return at(now.Add(-ago)), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, strings.ToUpper(strings.Replace(text, " ", "T", 1)), now.Location()); err == nil {
			return at(t), nil
		}
	}
	return service.Moment{}, errMoment
}

func timestamp(unixMicros int64) string { return service.Timestamp(time.UnixMicro(unixMicros)) }
