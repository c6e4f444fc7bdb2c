package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

func init() { commands = append(commands, newWatch) }

func newWatch() *cobra.Command {
	var from moment
	var base string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print durable changes as they happen",
		Long: `Print durable changes in order, as LDIF, until interrupted.

When a node fails, the watch goes on at the next in --addr, with no gap or repeat.
Each change comes with its author, and the token of its transaction, to resume after.`,
		Example: "  repnode watch --base ou=people,dc=example,dc=com --json",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().Var(&from, "from", "start after this token, or at this time (default: now)")
	cmd.Flags().StringVar(&base, "base", "", "report only changes in the subtree at this `DN`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object per change")
	onlyTyped(cmd, "from")
	return onGroup(cmd, func(ctx context.Context, client *api.Client, _ []string) error {
		show := printEvent
		if asJSON {
			show = printEventJSON
		}
		warnIfAbsent(cmd, client, base)
		started := false
		for event, err := range client.Watch(ctx, from.Moment, base) {
			if err == nil {
				err = show(cmd.OutOrStdout(), event)
			}
			if ctx.Err() != nil {
				break
			} else if err != nil {
				return err
			}
			if !started {
				started = true
				say(cmd.ErrOrStderr(), "watching from token %s", event.Token)
			}
		}
		return nil
	})
}

func printEvent(w io.Writer, event service.Event) error {
	out := ldif.NewWriter(w)
	author := "by " + event.Author
	if event.Link != "" {
		author = "through link " + event.Link
	}
	for _, c := range event.Changes {
		if err := out.WriteComment(fmt.Sprintf("%s\ncsn %s, token %s", author, c.CSN, event.Token)); err != nil {
			return err
		}
		if err := out.WriteChange(c.Change); err != nil {
			return err
		}
	}
	return out.Flush()
}

type changeJSON struct {
	Token string `json:"token"`
	// More says that further changes of the same transaction follow.
	More   bool          `json:"more,omitempty"`
	CSN    directory.CSN `json:"csn"`
	UUID   string        `json:"uuid"`
	Author string        `json:"author"`
	Op     string        `json:"op"`
	DN     string        `json:"dn"`
	attributesJSON
	Mods         []modJSON `json:"mods,omitempty"`
	NewRDN       string    `json:"new_rdn,omitempty"`
	DeleteOldRDN bool      `json:"delete_old_rdn,omitempty"`
	NewParent    string    `json:"new_parent,omitempty"`
}

type modJSON struct {
	Op        string   `json:"op"`
	Attribute string   `json:"attribute"`
	Values    []string `json:"values"`
	Base64    bool     `json:"base64,omitempty"`
}

func printEventJSON(w io.Writer, event service.Event) error {
	for i, c := range event.Changes {
		out := changeJSON{
			Token: event.Token.String(), More: i < len(event.Changes)-1, CSN: c.CSN, UUID: c.UUID, Author: event.Author,
			Op: c.Op.String(), DN: c.DN, NewRDN: c.NewRDN, DeleteOldRDN: c.DeleteOldRDN, NewParent: c.NewParent,
		}
		if c.Op == directory.OpAdd {
			out.attributesJSON = attributesToJSON(c.Attributes)
		}
		for _, mod := range c.Mods {
			values, encoded := valuesToJSON(mod.Values)
			out.Mods = append(out.Mods, modJSON{mod.Op.String(), mod.Name, values, encoded})
		}
		if err := jsonLine(w, out); err != nil {
			return err
		}
	}
	return nil
}
