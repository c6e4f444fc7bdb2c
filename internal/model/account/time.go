package account

import (
	"slices"
	"time"

	"github.com/repnode/repnode/directory/schema"
)

// Time counts microseconds since 1970. Zero is never.
type Time int64

const second Time = 1e6

// At returns t as a Time.
func At(t time.Time) Time { return Time(t.UnixMicro()) }

// String returns t to the second, as an attribute holds it.
func (t Time) String() string { return time.UnixMicro(int64(t)).UTC().Format("20060102150405Z") }

func preciseTexts(times []Time) (texts []string) {
	for _, t := range times {
		texts = append(texts, time.UnixMicro(int64(t)).UTC().Format("20060102150405.000000Z"))
	}
	return texts
}

// Permanent reports whether a value of pwdAccountLockedTime is the mark 000001010000Z, in any spelling.
func Permanent(value string) bool {
	t, valid := readTime(value)
	return valid && t.Equal(time.Date(0, time.January, 1, 0, 0, 0, 0, time.UTC))
}

func readTime(value string) (_ time.Time, valid bool) {
	if t, err := time.Parse("20060102150405Z", value); err == nil {
		return t, true
	}
	normal, err := schema.Standard().Attribute("createTimestamp").Normalize(nil, value)
	if err != nil {
		return time.Time{}, false
	}
	const layout = "20060102150405"
	t, err := time.Parse(layout, string(normal[:len(layout)])+"."+string(normal[len(layout):])+"0")
	return t, err == nil
}

// parseTime takes all that is earlier than a Time can be, or is no time, for long ago.
func parseTime(value string) Time {
	t, _ := readTime(value)
	return max(At(t), 1)
}

func parseTimes(values []string) []Time {
	times := make([]Time, len(values))
	for i, value := range values {
		times[i] = parseTime(value)
	}
	slices.Sort(times)
	return times
}
