package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service/people"
)

func init() { commands = append(commands, newUser) }

func newUser() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "user",
		Short: "Manage people",
		Long:  "Manage people. For WHO, a uid, a full name, a mail address or a DN will do.",
	}
	cmd.AddCommand(newUserAdd(), newUserList(), newUserShow(), newUserSet(), newUserInvite(), newUserImport(), newUserExport(),
		newRename(people.KindPerson, &cobra.Command{
			Use: "rename WHO UID", Short: "Give a person another uid; their groups follow", Example: "  repnode user rename ada alovelace",
		}),
		newAction(people.KindPerson, "disabled", (*people.Book).Disable, &cobra.Command{
			Use: "disable WHO…", Short: "Stop every login of a person, and end their sessions", Example: "  repnode user disable ada",
		}),
		newAction(people.KindPerson, "enabled", (*people.Book).Enable, &cobra.Command{
			Use: "enable WHO…", Short: "Let a disabled person log in again", Example: "  repnode user enable ada",
		}),
		newAction(people.KindPerson, "unlocked", (*people.Book).Unlock, &cobra.Command{
			Use: "unlock WHO…", Short: "End a lockout after wrong passwords", Example: "  repnode user unlock ada",
		}),
		newAction(people.KindPerson, "deleted", (*people.Book).Delete, &cobra.Command{
			Use: "delete WHO…", Short: "Delete a person, and take them out of their groups",
			Long:    "Delete a person, and take them out of their groups. While the history is on, \"repnode undelete\" brings both back.",
			Example: "  repnode user delete ada",
		}))
	return cmd
}

// personFlags are those that "user add" and "user set" share.
type personFlags struct {
	cmd          *cobra.Command
	mail, keys   []string
	passwordFile string
	people.Details
}

// plainFlags each give one attribute.
var plainFlags = []struct{ name, attribute, help string }{
	{"name", "cn", "the full `NAME`"},
	{"given-name", "givenName", "the given `NAME` (default: from --name)"},
	{"surname", "sn", "the family `NAME` (default: from --name)"},
}

func withPersonFlags(cmd *cobra.Command) *personFlags {
	f, flags := &personFlags{cmd: cmd}, cmd.Flags()
	for _, plain := range plainFlags {
		flags.String(plain.name, "", plain.help)
	}
	flags.StringArrayVar(&f.mail, "mail", nil, "a mail `ADDRESS`; repeat it for more")
	flags.StringVar(&f.passwordFile, "password-file", "", "`FILE` that holds the password")
	flags.BoolVar(&f.Posix, "posix", false, "make it a Unix account, with the next free uidNumber")
	flags.StringArrayVar(&f.keys, "ssh-key", nil, "`FILE` of public SSH keys to add")
	flags.StringArrayVar(&f.Groups, "group", nil, "a `GROUP` to join; repeat it for more")
	return f
}

// read returns the details that the flags and some ATTR=VALUE arguments give, and apart from them the keys.
func (f *personFlags) read(assignments []string) (d people.Details, keys []string, err error) {
	d = f.Details
	assign := func(name string, values ...string) {
		values = slices.DeleteFunc(values, func(value string) bool { return value == "" })
		if i := slices.IndexFunc(d.Attributes, func(a directory.Attribute) bool { return strings.EqualFold(a.Name, name) }); i >= 0 {
			d.Attributes[i].Values = append(d.Attributes[i].Values, values...)
		} else {
			d.Attributes = append(d.Attributes, directory.Attr(name, values...))
		}
	}
	for _, plain := range plainFlags {
		if flag := f.cmd.Flags().Lookup(plain.name); flag.Changed {
			assign(plain.attribute, strings.TrimSpace(flag.Value.String()))
		}
	}
	if f.cmd.Flags().Changed("mail") {
		assign("mail", f.mail...)
	}
	for _, assignment := range assignments {
		name, value, assigns := strings.Cut(assignment, "=")
		if !assigns {
			return d, nil, usagef("%q is not ATTR=VALUE; put quotes around a name with a space", assignment)
		}
		assign(name, value)
	}
	for _, path := range f.keys {
		text, err := readInput(f.cmd.InOrStdin(), path)
		if err != nil {
			return d, nil, err
		}
		more, err := people.ParseKeys(text)
		if keys = append(keys, more...); err != nil {
			return d, nil, fmt.Errorf("%s: %w", inputName(path), err)
		}
	}
	if f.passwordFile != "" {
		d.Password, err = readPassword(f.cmd, f.passwordFile)
	}
	return d, keys, err
}

func newUserAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add UID [ATTR=VALUE…]",
		Short: "Add a person",
		Long: `Add a person, as uid=UID in the branch where the directory keeps its people. Without
a password they cannot log in; --invite prints a link by which they choose one.`,
		Example: "  repnode user add ada --name 'Ada Lovelace' --mail ada@example.com --group admins --invite\n  repnode user add bob --posix --ssh-key bob.pub title=Engineer",
		Args:    cobra.MinimumNArgs(1),
	}
	f := withPersonFlags(cmd)
	invited := cmd.Flags().Bool("invite", false, "print a link by which they choose their password")
	cmd.MarkFlagsMutuallyExclusive("invite", "password-file")
	return onBook(cmd, func(ctx context.Context, book *people.Book, client *api.Client, args []string) error {
		d, keys, err := f.read(args[1:])
		var console string
		if *invited && err == nil {
			console, err = consoleURL(ctx, client)
		}
		if err != nil {
			return err
		}
		if len(keys) > 0 {
			d.Attributes = append(d.Attributes, directory.Attr(people.SSHKey, slices.Compact(slices.Sorted(slices.Values(keys)))...))
		}
		dn, err := book.AddPerson(ctx, args[0], d)
		if err != nil {
			return err
		}
		if say(cmd.OutOrStdout(), "added %s", dn); *invited {
			return invite(ctx, cmd, client, console, dn, 0)
		} else if d.Password == "" {
			say(cmd.ErrOrStderr(), "%s has no password yet; `repnode user invite %[1]s` or `repnode passwd %[1]s` gives them one", args[0])
		}
		return nil
	})
}

func newUserSet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set WHO [ATTR=VALUE…]",
		Short: "Change a person's details",
		Long: `Change a person's details. Each flag and each ATTR=VALUE replaces what was there, and an
empty value removes it. Keys and groups are added to those that the person has.`,
		Example: "  repnode user set ada --mail ada@example.org title=Director mobile=",
		Args:    cobra.MinimumNArgs(1),
	}
	f := withPersonFlags(cmd)
	unwanted := cmd.Flags().StringArray("remove-ssh-key", nil, "the fingerprint or comment of a `KEY` to remove")
	return onBook(cmd, func(ctx context.Context, book *people.Book, client *api.Client, args []string) error {
		d, keys, err := f.read(args[1:])
		if err != nil {
			return err
		} else if len(d.Attributes)+len(d.Groups)+len(keys)+len(*unwanted) == 0 && !d.Posix && d.Password == "" {
			return usagef("say what to set, such as --mail ADDRESS or title=Director")
		}
		dn, err := book.Resolve(ctx, args[0], people.KindPerson)
		if err = cmp.Or(err, password.Check(d.Password)); err == nil {
			d.AddKeys, d.RemoveKeys = keys, *unwanted
			dn, err = book.Update(ctx, dn, d)
		}
		if err == nil && d.Password != "" {
			err = setPassword(ctx, client, dn, d.Password)
		}
		if err == nil {
			say(cmd.OutOrStdout(), "changed %s", dn)
		}
		return err
	})
}
