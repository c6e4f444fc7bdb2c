//go:build linux

package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestTheLedgerCanFail(t *testing.T) {
	l := &ledger{outcomes: []outcome{acknowledged, refused, inDoubt}}
	for want, err := range map[string]error{
		"<nil>":           l.compare(map[int]bool{0: true, 2: true}, 2),
		"write 0 is lost": l.compare(map[int]bool{2: true}, 1),
		"1 was refused":   l.compare(map[int]bool{0: true, 1: true}, 2),
		"counter is at 2": l.compare(map[int]bool{0: true}, 2),
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}
