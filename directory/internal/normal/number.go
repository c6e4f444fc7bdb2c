package normal

import (
	"encoding/binary"
	"strconv"
	"strings"
	"time"

	"github.com/repnode/repnode/directory/internal/text"
)

// IsInteger reports whether s is an RFC 4517 integer, of any size.
func IsInteger(s string) bool { return s != "-0" && text.IsNumber(strings.TrimPrefix(s, "-")) }

// Integer writes the number of digits and then the digits, all inverted if the
// number is negative, so that byte order is numeric order at any size.
func Integer(dst []byte, s string) ([]byte, bool) {
	if !IsInteger(s) {
		return dst, false
	}
	digits, negative := strings.CutPrefix(s, "-")
	start := len(dst)
	if len(digits) < 0x7f {
		dst = append(dst, 0x80+byte(len(digits)))
	} else {
		dst = binary.BigEndian.AppendUint32(append(dst, 0xff), uint32(len(digits)))
	}
	dst = append(dst, digits...)
	for i := start; negative && i < len(dst); i++ {
		dst[i] = ^dst[i]
	}
	return dst, true
}

// Time writes an RFC 4517 generalized time as 14 digits in UTC, and then the
// digits of any fraction of a second without trailing zeros.
func Time(dst []byte, s string) ([]byte, bool) {
	digits := leadingDigits(s)
	unit := map[int]time.Duration{10: time.Hour, 12: time.Minute, 14: time.Second}[len(digits)]
	zone, fraction := s[len(digits):], ""
	if zone != "" && (zone[0] == '.' || zone[0] == ',') {
		if fraction = leadingDigits(zone[1:]); fraction == "" {
			return dst, false
		}
		zone = zone[1+len(fraction):]
	}
	offset, ok := zoneOffset(zone)
	if !ok || unit == 0 {
		return dst, false
	}
	leap := unit == time.Second && digits[12:] == "60"
	if leap {
		digits = digits[:12] + "59"
	}
	const layout = "20060102150405"
	at, err := time.Parse(layout[:len(digits)], digits)
	if err != nil {
		return dst, false
	}
	if at = at.Add(-offset); unit != time.Second && fraction != "" {
		billionths, err := strconv.Atoi((fraction + "00000000")[:9])
		if err != nil {
			return dst, false
		}
		at = at.Add(unit / time.Second * time.Duration(billionths))
		fraction = strconv.Itoa(1e9 + at.Nanosecond())[1:]
	}
	if at.Year() < 0 || at.Year() > 9999 {
		return dst, false
	}
	if dst = at.AppendFormat(dst, layout); leap {
		dst = append(dst[:len(dst)-2], "60"...)
	}
	return append(dst, strings.TrimRight(fraction, "0")...), true
}

func leadingDigits(s string) string {
	end := 0
	for end < len(s) && text.IsDigit(s[end]) {
		end++
	}
	return s[:end]
}

func zoneOffset(zone string) (time.Duration, bool) {
	if zone == "Z" {
		return 0, true
	}
	if len(zone) != 3 && len(zone) != 5 || zone[0] != '+' && zone[0] != '-' || leadingDigits(zone[1:]) != zone[1:] {
		return 0, false
	}
	clock, err := time.Parse("1504"[:len(zone)-1], zone[1:])
	offset := time.Duration(clock.Hour())*time.Hour + time.Duration(clock.Minute())*time.Minute
	if zone[0] == '-' {
		offset = -offset
	}
	return offset, err == nil
}

// UUID writes the 16 bytes of a UUID in its 36-character form.
func UUID(dst []byte, s string) ([]byte, bool) {
	if len(s) != 36 {
		return dst, false
	}
	for i := 0; i < len(s); i += 2 {
		if i == 8 || i == 13 || i == 18 || i == 23 {
			if s[i] != '-' {
				return dst, false
			}
			i++
		}
		c, ok := text.HexByte(s[i:])
		if !ok {
			return dst, false
		}
		dst = append(dst, c)
	}
	return dst, true
}
