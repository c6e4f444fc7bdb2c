package main

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// choice is a flag that takes one of a few words. Its value is the word's index.
type choice struct {
	index int
	words []string
}

func choiceOf(words ...string) *choice { return &choice{words: words} }

func (c *choice) String() string { return c.words[c.index] }
func (c *choice) Type() string   { return strings.Join(c.words, "|") }

func (c *choice) Set(word string) error {
	index := slices.Index(c.words, word)
	if index < 0 {
		return fmt.Errorf("it must be one of %s", strings.Join(c.words, ", "))
	}
	c.index = index
	return nil
}

// size is a flag that takes a number of bytes, such as 64KiB.
type size int64

func (s *size) String() string {
	return strings.ReplaceAll(strings.Replace(humanize.IBytes(uint64(*s)), ".0 ", "", 1), " ", "")
}
func (*size) Type() string { return "SIZE" }

func (s *size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n == 0 || n > 1<<60 {
		return errors.New("it must be a size above 0, such as 64KiB or 1GiB")
	}
	*s = size(n)
	return nil
}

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
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("it must be a time above 0, such as 500ms or 10s")
	}
	*s = span(d)
	return nil
}

// address is a flag that takes HOST:PORT.
type address string

func (a *address) String() string { return string(*a) }
func (*address) Type() string     { return "HOST:PORT" }

func (a *address) Set(text string) error {
	_, port, err := net.SplitHostPort(text)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil {
		return fmt.Errorf("%q is not HOST:PORT", text)
	}
	*a = address(text)
	return nil
}

// addresses is a flag that takes a list of HOST:PORT, and may be repeated.
type addresses struct {
	list  []string
	given bool
}

func (a *addresses) String() string { return strings.Join(a.list, ",") }
func (*addresses) Type() string     { return "HOST:PORT[,…]" }

func (a *addresses) Set(text string) error {
	if !a.given {
		a.list, a.given = nil, true
	}
	for item := range strings.SplitSeq(text, ",") {
		var one address
		if err := one.Set(strings.TrimSpace(item)); err != nil {
			return err
		}
		a.list = append(a.list, string(one))
	}
	return nil
}
