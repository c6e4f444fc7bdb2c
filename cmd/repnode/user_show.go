package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
)

// personJSON is a person in "user list --json".
type personJSON struct {
	DN        string       `json:"dn"`
	UID       string       `json:"uid"`
	Name      string       `json:"name"`
	Mail      []string     `json:"mail"`
	State     people.State `json:"state"`
	UIDNumber *int64       `json:"uid_number,omitempty"`
}

func personToJSON(p people.Person) personJSON {
	return personJSON{p.DN, p.UID, p.Name, listOf(p.Values("mail")), p.State, numberOf(p.Value("uidNumber"))}
}

func newUserList() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list [TEXT]",
		Short:   "List people, or those with a text in their uid, name or mail",
		Example: "  repnode user list\n  repnode user list love --json",
		Args:    cobra.MaximumNArgs(1),
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return readingBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		found, _, err := book.FindPeople(ctx, strings.Join(args, ""), 0)
		if err != nil {
			return err
		}
		list, rows := []personJSON{}, [][]string{{"UID", "NAME", "MAIL", "STATE"}}
		for _, p := range found {
			list, rows = append(list, personToJSON(p)), append(rows, []string{p.UID, p.Name, p.Value("mail"), string(p.State)})
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), list)
		}
		return printTable(cmd.OutOrStdout(), rows)
	})
}

// detailsJSON is the output of "user show --json". Its attributes hold no secret.
type detailsJSON struct {
	personJSON
	HasPassword bool     `json:"has_password"`
	Groups      []string `json:"groups"`
	attributesJSON
}

func newUserShow() *cobra.Command {
	cmd := &cobra.Command{Use: "show WHO", Short: "Show a person, with their groups", Example: "  repnode user show ada", Args: cobra.ExactArgs(1)}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return readingBook(cmd, func(ctx context.Context, book *people.Book, _ *api.Client, args []string) error {
		dn, err := book.Resolve(ctx, args[0], people.KindPerson)
		if err != nil {
			return err
		}
		p, err := book.Person(ctx, dn)
		if err != nil {
			return err
		}
		groups, err := book.GroupsOf(ctx, p.Entry)
		if err != nil {
			return err
		}
		d := detailsJSON{personJSON: personToJSON(p), HasPassword: p.Value(password.Attribute) != "", Groups: []string{}}
		for _, g := range groups {
			d.Groups = append(d.Groups, g.Name)
		}
		shown := slices.DeleteFunc(p.Attributes, func(a directory.Attribute) bool { return book.Secret(a.Name) })
		if d.attributesJSON = attributesToJSON(shown); *asJSON {
			return printJSON(cmd.OutOrStdout(), d)
		}
		rows := [][]string{{"dn", d.DN}, {"state", string(d.State)}, {"password", map[bool]string{true: "set", false: "none"}[d.HasPassword]}, {"groups", strings.Join(d.Groups, ", ")}}
		for _, a := range shown {
			for _, value := range a.Values {
				if key := people.ReadKey(value); a.Name == people.SSHKey && key.Type != "" {
					value = key.Type + " " + key.Fingerprint + " " + key.Comment
				} else if !utf8.ValidString(value) {
					value = fmt.Sprintf("(%d bytes)", len(value))
				}
				rows = append(rows, []string{a.Name, value})
			}
		}
		return printTable(cmd.OutOrStdout(), rows)
	})
}
