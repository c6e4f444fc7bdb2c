//go:build linux

package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestTheOfficesCheckCanFail(t *testing.T) {
	for want, got := range map[string][]string{"<nil>": {"b", "a"}, `"b" is lost`: {"a", "c"}, "3 values are there": {"a", "b", "c"}} {
		if err := sameValues(got, []string{"a", "b"}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, want %q", got, err, want)
		}
	}
}
