package main

import (
	"bytes"
	"os"
	"regexp"
	"testing"

	"github.com/repnode/repnode/internal/check/grouptest"
)

// A Go panic exits with 2, and systemd 249 does not know %d.
func TestThePackagedUnitRestartsAfterAPanicAndSuitsOlderSystemd(t *testing.T) {
	unit, err := os.ReadFile("../../packaging/repnode.service")
	grouptest.Must(t, err)
	if found := regexp.MustCompile(`(?m)^(RestartPreventExitStatus|SuccessExitStatus)=|^[^#].*%d`).Find(unit); found != nil {
		t.Errorf("the unit has %s", found)
	}
	if !bytes.Contains(unit, []byte("\nRestart=on-failure\n")) {
		t.Error("the unit does not restart")
	}
}
