package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newStatus) }

// lastApply is how long status waits even unasked: a replica learns of a write a
// moment after its writer does.
const lastApply = 300 * time.Millisecond

func newStatus() *cobra.Command {
	var asJSON bool
	var wait span
	var members uint
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the cluster at a glance",
		Long: `Show the cluster at a glance.

The exit code is 3 unless there is a master, and every node is reachable and has
applied what was durable when the command began, and every link works, has
completed its first refresh, and knows of no difference from its provider. A disk that
is filling gives a warning, and exit 3 once it is full.`,
		Example: "  repnode status --addr 127.0.0.1:7401 --wait 30s",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().Var(&wait, "wait", "wait this long for the cluster to be well")
	cmd.Flags().UintVar(&members, "members", 0, "count the cluster as not well while it has fewer than `N` nodes")
	r := withReach(cmd).ofAnyNode()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		giveUp := time.Now().Add(time.Duration(wait))
		work := func(ctx context.Context, client *api.Client) error {
			status, problems, err := awaitWell(ctx, client, int(members), giveUp)
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), statusJSONOf(status))
			} else {
				err = printStatus(cmd.OutOrStdout(), status)
			}
			for _, warning := range host.Warnings(status) {
				say(cmd.ErrOrStderr(), "warning: %s", warning)
			}
			if err == nil && len(problems) > 0 {
				return unwellf("%s", strings.Join(problems, "; "))
			}
			return err
		}
		if wait > 0 {
			return r.doWithin(cmd, time.Duration(wait), work)
		}
		return r.do(cmd, work)
	}
	return cmd
}

// awaitWell polls until the group is well or it is time to give up.
func awaitWell(ctx context.Context, client *api.Client, members int, giveUp time.Time) (status *api.GroupStatus, problems []string, err error) {
	var goal service.Goal
	for began := time.Now(); ; {
		if status, err = client.Status(ctx); err != nil {
			return nil, nil, err
		}
		problems = goal.Problems(status)
		if n := len(status.GetMembers()); n < members {
			problems = append(problems, fmt.Sprintf("the cluster has %d of %d nodes", n, members))
		}
		if err := client.Mixed(); err != nil {
			return status, append(problems, err.Error()), nil
		}
		late := time.Now().After(giveUp)
		if (len(problems) == 0 && (late || !host.Joining(status))) || (late && time.Since(began) > lastApply) {
			return status, problems, nil
		}
		select {
		case <-time.After(25 * time.Millisecond):
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	}
}

// statusJSON adds what only a cluster of package engine has.
type statusJSON struct {
	env.Status
	Application      string     `json:"application,omitempty"`
	ApplicationLevel uint32     `json:"application_level,omitempty"`
	Members          []nodeJSON `json:"members"`
}

type nodeJSON struct {
	env.MemberStatus
	MaxApplicationLevel uint32 `json:"max_application_level,omitempty"`
}

func statusJSONOf(status *api.GroupStatus) statusJSON {
	out := statusJSON{Status: env.StatusOf(status), Application: status.GetApplication().GetName(), ApplicationLevel: status.GetApplication().GetLevel()}
	for i, node := range out.Status.Members {
		out.Members = append(out.Members, nodeJSON{node, status.GetMembers()[i].GetMaxApplicationLevel()})
	}
	return out
}

func printStatus(w io.Writer, status *api.GroupStatus) error {
	master := "no master"
	if status.GetMaster() != "" {
		master = "master " + status.GetMaster()
	}
	if application := status.GetApplication(); application != nil {
		say(w, "%s: %s in term %d (cluster %s), level %d, application level %d", application.GetName(), master, status.GetTerm(), status.GetGroup(), host.Level(status), application.GetLevel())
	} else {
		say(w, "%s: %s in term %d (cluster %s, SID %d), level %d", status.GetSuffix(), master, status.GetTerm(), status.GetGroup(), status.GetSid(), host.Level(status))
	}
	for _, csn := range status.GetContextCsn() {
		say(w, "contextCSN %s", csn)
	}
	say(w, "")
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	say(table, "NAME\tADDRESS\tROLE\tSTATE\tLOG\tDURABLE\tAPPLIED\tFREE\tMAX LEVEL\tVERSION")
	for _, m := range status.GetMembers() {
		figures := "-\t-\t-\t-\t-\t-"
		if m.GetReachable() {
			log := fmt.Sprintf("%d-%d", m.GetFirstVlsn(), m.GetLastVlsn())
			if m.GetFirstVlsn() > m.GetLastVlsn() {
				log = "empty"
			}
			free := "-"
			if m.GetDiskTotal() > 0 {
				free = new(size(m.GetDiskFree())).String()
			}
			levels := fmt.Sprint(host.MaxLevel(m))
			if own := m.GetMaxApplicationLevel(); own > 0 {
				levels += fmt.Sprint(", application ", own)
			}
			figures = fmt.Sprintf("%s\t%d\t%d\t%s\t%s\t%s", log, m.GetDurableVlsn(), m.GetAppliedVlsn(), free, levels, cmp.Or(m.GetVersion(), "older"))
		}
		role := m.GetRole()
		if priority := host.Priority(m); priority != membership.DefaultPriority && role == membership.Voter.String() {
			role += fmt.Sprintf(" (priority %d)", priority)
		}
		say(table, "%s\t%s\t%s\t%s\t%s", m.GetName(), m.GetAddress(), role, m.GetState(), figures)
	}
	if err := table.Flush(); err != nil || len(status.GetLinks()) == 0 {
		return err
	}
	say(w, "")
	return printLinks(w, status.GetLinks())
}
