package main

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"
)

// size is a flag that takes a number of bytes, such as 64KiB.
type size int64

func (s *size) String() string {
	return strings.ReplaceAll(strings.Replace(humanize.IBytes(uint64(*s)), ".0 ", "", 1), " ", "")
}
func (*size) Type() string { return "SIZE" }

func (s *size) Set(text string) error {
	n, _ := parseSize(text)
	if n == 0 {
		return errors.New("it must be a size above 0, such as 64KiB or 1GiB")
	}
	*s = n
	return nil
}

var (
	// twoWays is a number whose one mark may part thousands or decimals.
	twoWays = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
	// numerals are the ways to write a number. Each captures the whole part and the decimals.
	numerals = []*regexp.Regexp{
		regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d{3})+)(?:\.(\d*))?$`),
		regexp.MustCompile(`^(\d*)(?:[.,](\d*))?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:\.\d{3})+)(?:,(\d*))?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:[\p{Zs}'’_]\d{3})+)(?:[.,](\d*))?$`),
	}
	nonDigits = regexp.MustCompile(`\D`)
)

// parseSize returns 0 for what is no size, and a warning if another size may have been meant.
func parseSize(text string) (_ size, warning string) {
	text = strings.TrimSpace(text)
	number := strings.TrimRightFunc(text, unicode.IsLetter)
	unit := text[len(number):]
	number = strings.TrimSpace(number)
	var n size
	for _, numeral := range numerals {
		if parts := numeral.FindStringSubmatch(number); parts != nil {
			n = bytesOf(strings.TrimSuffix(nonDigits.ReplaceAllString(parts[1], "")+"."+parts[2], ".") + unit)
			break
		}
	}
	doubtful := twoWays.MatchString(number)
	if n == 0 {
		// The first release dropped every comma, and what started a node must still start it.
		n, doubtful = bytesOf(text), true
	}
	switch {
	case n == 0:
	case unit == "" && n < 64<<10:
		warning = fmt.Sprintf("%q has no unit, so it is taken as %d bytes; write a size such as 64MiB", text, n)
	case doubtful && unit != "":
		warning = fmt.Sprintf("%q is taken as %s; if that is wrong, write it like 1500MiB or 1.5GiB", text, &n)
	}
	return n, warning
}

func bytesOf(text string) size {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > 1<<60 {
		return 0
	}
	return size(n)
}
