package main

import (
	"errors"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/service"
)

// span is a flag that takes a duration above zero.
type span time.Duration

func (s *span) String() string {
	if *s == 0 {
		return ""
	}
	return time.Duration(*s).String()
}

func (*span) Type() string { return "DURATION" }

func (s *span) Set(text string) error {
	d, valid := parseDuration(text)
	if !valid || d == 0 {
		return errors.New("it must be a time above 0, such as 500ms, 10s or 7d")
	}
	*s = span(d)
	return nil
}

// durationTerm takes at most two digits after a comma, since 1,000ms could be read two ways.
var durationTerm = regexp.MustCompile(`^(\d+,\d\d?|\d*\.?\d+)[\s\p{Zs}]*(\pL+)[\s\p{Zs}]*`)

// parseDuration reads a duration that is not negative, such as 90s, 1d12h or "2 weeks".
func parseDuration(text string) (sum time.Duration, valid bool) {
	text = strings.TrimSpace(text)
	if d, err := time.ParseDuration(text); err == nil {
		return max(d, 0), d >= 0
	}
	for {
		term := durationTerm.FindStringSubmatch(text)
		if term == nil {
			return 0, false
		}
		unit, times := timeUnit(term[2])
		d, err := time.ParseDuration(strings.Replace(term[1], ",", ".", 1) + unit)
		if err != nil || times == 0 || d > (math.MaxInt64-sum)/time.Duration(times) {
			return 0, false
		}
		if sum, text = sum+d*time.Duration(times), text[len(term[0]):]; text == "" {
			return sum, true
		}
	}
}

// timeUnit returns a word as a multiple of a unit that time.ParseDuration knows, or 0 times.
func timeUnit(word string) (unit string, times int) {
	const hoursInDay = int(service.Day / time.Hour)
	if word == "M" {
		return "", 0 // It may mean months.
	}
	switch word = strings.ToLower(word); word {
	case "ns", "us", "µs", "μs", "ms":
		return word, 1
	case "msec", "millisecond", "milliseconds":
		return "ms", 1
	case "s", "sec", "secs", "second", "seconds":
		return "s", 1
	case "m", "min", "mins", "minute", "minutes":
		return "m", 1
	case "h", "hr", "hrs", "hour", "hours":
		return "h", 1
	case "d", "day", "days":
		return "h", hoursInDay
	case "w", "week", "weeks":
		return "h", 7 * hoursInDay
	}
	return "", 0
}
