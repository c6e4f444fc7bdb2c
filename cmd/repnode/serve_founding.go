package main

import (
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/model/names"
)

// warnOfFoundingFlags logs the flags that count only for an empty folder, and differ from what
// the folder holds. It returns once the node knows its cluster's settings, or stops.
func (f *serveFlags) warnOfFoundingFlags(cmd *cobra.Command, member *env.Env, log hclog.Logger) {
	given := cmd.Flags().Changed
	if !given("suffix") && !given("sid") && !given("role") {
		return
	}
	status, known := awaitSettings(cmd, member)
	if !known {
		return
	}
	if f.suffix != "" && !sameDN(f.suffix, status.Suffix) {
		log.Warn("--suffix has no effect once the cluster exists; for another suffix, found a new cluster in an empty folder", "given", f.suffix, "suffix", status.Suffix)
	}
	if given("sid") && int(f.sid) != status.SID {
		log.Warn("--sid has no effect once the cluster exists; `repnode set sid` changes it", "given", f.sid, "sid", status.SID)
	}
	self := slices.IndexFunc(status.Members, func(m env.MemberStatus) bool {
		return m.Name == f.config.Name || f.config.Name == "" && m.Address == member.Address()
	})
	if given("role") && self >= 0 {
		// One that is "joining" may be either, as long as its own log lacks its admission.
		if role := status.Members[self].Role; role != "joining" && role != f.role.String() {
			log.Warn("--role has no effect once the node has joined; for another role, run `repnode node remove`, and join from an empty folder", "given", f.role.String(), "role", role)
		}
	}
}

func awaitSettings(cmd *cobra.Command, member *env.Env) (_ env.Status, known bool) {
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		if status, err := member.Status(cmd.Context()); err == nil && status.Suffix != "" {
			return status, true
		}
		select {
		case <-time.After(pause):
		case <-cmd.Context().Done():
			return env.Status{}, false
		case <-member.Done():
			return env.Status{}, false
		}
	}
}

func sameDN(a, b string) bool {
	normalA, badA := names.Normal(schema.Standard(), a)
	normalB, badB := names.Normal(schema.Standard(), b)
	return badA == nil && badB == nil && normalA == normalB
}
