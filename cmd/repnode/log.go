package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/spf13/cobra"

	"github.com/repnode/repnode/cmd/repnode/internal/logdump"
	"github.com/repnode/repnode/internal/cluster/folder"
)

func init() { commands = append(commands, newLog) }

// inFolder runs work on a stopped node's folder, holding its lock.
func inFolder(open func(vfs.FS, string) (*folder.Folder, error), dir string, work func(*folder.Folder) error) error {
	if dir == "" {
		return usagef("this needs --dir")
	}
	f, err := open(nil, dir)
	if errors.Is(err, folder.ErrInUse) {
		return fmt.Errorf("%w; stop that node first", err)
	} else if err != nil {
		return err
	}
	return errors.Join(work(f), f.Close())
}

func newLog() *cobra.Command {
	var dir string
	var from uint64
	var asJSON bool
	dump := &cobra.Command{
		Use:     "dump",
		Short:   "Print a stopped node's log",
		Long:    "Print a stopped node's log: each record's position, and the names that it touches.\nIt shows no attribute values.",
		Example: "  repnode log dump --dir n1 --from 160",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return inFolder(folder.OpenExisting, dir, func(f *folder.Folder) error {
				out := bufio.NewWriter(cmd.OutOrStdout())
				return errors.Join(logdump.Records(f, from, func(record logdump.Record) error {
					if asJSON {
						return jsonLine(out, record)
					}
					printRecord(out, record)
					return nil
				}), out.Flush())
			})
		},
	}
	dump.Flags().StringVar(&dir, "dir", "", "the data `FOLDER`")
	dump.Flags().Uint64Var(&from, "from", 0, "the `VLSN` at which to start")
	dump.Flags().BoolVar(&asJSON, "json", false, "print one JSON object per record")
	onlyTyped(dump, "from")
	cmd := &cobra.Command{Use: "log", Short: "Look into a stopped node's log"}
	cmd.AddCommand(dump)
	return cmd
}

func printRecord(w io.Writer, r logdump.Record) {
	note := ""
	if !r.Durable {
		note = " (not known to be durable)"
	}
	if r.CommandBytes > 0 {
		note = fmt.Sprintf(", a command of %d bytes", r.CommandBytes) + note
	}
	say(w, "%d term=%d %s %s%s", r.VLSN, r.Term, r.Fingerprint, r.Kind, note)
	for _, line := range append(r.Members, r.Settings...) {
		say(w, "  %s", line)
	}
	for _, c := range r.Changes {
		say(w, "  %s %s %s [%s]", c.CSN, c.Op, c.DN, strings.Join(c.Attributes, " "))
	}
}
