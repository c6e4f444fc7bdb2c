package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
)

func init() { commands = append(commands, newGroup) }

func newGroup() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "group",
		Short: "Manage groups of people",
		Long:  "Manage groups. For WHO, the uid, name, mail address or DN of a person, a group or an application will do.",
	}
	cmd.AddCommand(newGroupAdd(), newGroupList(), newGroupShow(),
		newMembership(&cobra.Command{
			Use: "add-member NAME WHO…", Short: "Add members to a group, all or none", Example: "  repnode group add-member developers ada bob",
		}, "added %s to %s", func(ctx context.Context, book *people.Book, g people.Group, names []string) ([]string, error) {
			return book.AddMembers(ctx, g, names)
		}),
		newMembership(&cobra.Command{
			Use: "remove-member NAME WHO…", Short: "Take members out of a group, all or none", Example: "  repnode group remove-member developers bob",
		}, "removed %s from %s", func(ctx context.Context, book *people.Book, g people.Group, names []string) ([]string, error) {
			return names, book.RemoveMembers(ctx, g, names)
		}),
		newRename(people.KindGroup, &cobra.Command{Use: "rename NAME NEW-NAME", Short: "Give a group another name", Example: "  repnode group rename developers engineers"}),
		newAction(people.KindGroup, "deleted", (*people.Book).Delete, &cobra.Command{
			Use: "delete NAME…", Short: "Delete a group; its members stay", Example: "  repnode group delete developers",
		}))
	return cmd
}

func newGroupAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "add NAME [WHO…]",
		Short:   "Add a group, empty or with members",
		Long:    "Add a group, as cn=NAME in the branch where the directory keeps its groups, and of the kind that most of them are.",
		Example: "  repnode group add developers ada bob --description 'Write the code'",
		Args:    cobra.MinimumNArgs(1),
	}
	description := cmd.Flags().String("description", "", "a `TEXT` that says what it is for")
	posix := cmd.Flags().Bool("posix", false, "make it a Unix group, with the next free gidNumber")
	return onBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		dn, err := book.AddGroup(ctx, args[0], *description, *posix, args[1:])
		if err == nil {
			say(cmd.OutOrStdout(), "added %s", dn)
		}
		return err
	})
}

func newMembership(cmd *cobra.Command, done string, change func(context.Context, *people.Book, people.Group, []string) ([]string, error)) *cobra.Command {
	cmd.Args = cobra.MinimumNArgs(2)
	return onBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		g, err := book.Group(ctx, args[0])
		if err != nil {
			return err
		}
		members, err := change(ctx, book, g, args[1:])
		for i := 0; i < len(members) && err == nil; i++ {
			say(cmd.OutOrStdout(), done, members[i], g.Name)
		}
		return err
	})
}

// groupJSON is a group in "group list --json". Only "group show" has the members, as DNs or, in a Unix group, as uids.
type groupJSON struct {
	DN          string   `json:"dn"`
	Name        string   `json:"name"`
	Description string   `json:"description"`
	GIDNumber   *int64   `json:"gid_number,omitempty"`
	MemberCount int      `json:"member_count"`
	Members     []string `json:"members,omitzero"`
}

func groupToJSON(g people.Group, members []people.Member) groupJSON {
	return groupJSON{DN: g.DN, Name: g.Name, Description: g.Description, GIDNumber: numberOf(g.Number), MemberCount: len(members)}
}

func newGroupList() *cobra.Command {
	cmd := &cobra.Command{Use: "list [TEXT]", Short: "List groups, or those with a text in their name", Example: "  repnode group list", Args: cobra.MaximumNArgs(1)}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return readingBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		groups, _, err := book.FindGroups(ctx, strings.Join(args, ""), 0)
		if err != nil {
			return err
		}
		list, rows := []groupJSON{}, [][]string{{"NAME", "MEMBERS", "DESCRIPTION"}}
		for _, g := range groups {
			members, err := book.Members(ctx, g)
			if err != nil && !errors.Is(err, directory.ErrNoSuchEntry) {
				return err
			}
			list, rows = append(list, groupToJSON(g, members)), append(rows, []string{g.Name, fmt.Sprint(len(members)), g.Description})
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), list)
		}
		return printTable(cmd.OutOrStdout(), rows)
	})
}

func newGroupShow() *cobra.Command {
	cmd := &cobra.Command{Use: "show NAME", Short: "Show a group, with its members", Example: "  repnode group show admins", Args: cobra.ExactArgs(1)}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return readingBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		g, err := book.Group(ctx, args[0])
		if err != nil {
			return err
		}
		members, err := book.Members(ctx, g)
		if err != nil {
			return err
		}
		shown := groupToJSON(g, members)
		shown.Members = []string{}
		rows := slices.DeleteFunc([][]string{{"dn", g.DN}, {"description", g.Description}, {"gidNumber", g.Number}, {"members", fmt.Sprint(len(members))}},
			func(row []string) bool { return row[1] == "" })
		for _, m := range members {
			shown.Members, rows = append(shown.Members, m.Value), append(rows, []string{"", m.Value})
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), shown)
		}
		return printTable(cmd.OutOrStdout(), rows)
	})
}
