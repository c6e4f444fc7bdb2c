package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/spf13/cobra"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/folder"
	"github.com/repnode/repnode/internal/group"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/vlsn"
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
				data, _ := f.Current()
				log, err := vlsn.Open(data.Log(), vlsn.Options{ReadOnly: true})
				if err != nil {
					return err
				}
				out := bufio.NewWriter(cmd.OutOrStdout())
				return errors.Join(dumpLog(out, log, vlsn.VLSN(from), asJSON), out.Flush(), log.Close())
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

type recordJSON struct {
	VLSN        vlsn.VLSN    `json:"vlsn"`
	Term        vlsn.Term    `json:"term"`
	Kind        string       `json:"kind"`
	Fingerprint string       `json:"fingerprint"`
	Durable     bool         `json:"durable"`
	Members     []string     `json:"members,omitempty"`
	Settings    []string     `json:"settings,omitempty"`
	Changes     []loggedJSON `json:"changes,omitempty"`
}

type loggedJSON struct {
	Op         string        `json:"op"`
	DN         string        `json:"dn"`
	CSN        directory.CSN `json:"csn"`
	UUID       string        `json:"uuid"`
	Attributes []string      `json:"attributes,omitempty"`
}

func dumpLog(w io.Writer, log *vlsn.Log, from vlsn.VLSN, asJSON bool) error {
	bounds := log.Range()
	for next := max(from, bounds.Base+1); next <= bounds.Last; {
		records, err := log.Read(next, bounds.Last, 1<<20)
		if err != nil {
			return err
		}
		for _, record := range records {
			summary, err := summarize(record)
			if err != nil {
				return fmt.Errorf("record %d: %w", record.VLSN, err)
			}
			if summary.Durable = record.VLSN <= log.Durable(); !asJSON {
				printRecord(w, summary)
			} else if err := jsonLine(w, summary); err != nil {
				return err
			}
		}
		next += vlsn.VLSN(len(records))
	}
	return nil
}

func summarize(record vlsn.Record) (recordJSON, error) {
	out := recordJSON{VLSN: record.VLSN, Term: record.Term, Kind: record.Kind.String(), Fingerprint: record.Fingerprint.String()}
	switch record.Kind {
	case vlsn.Membership:
		members, err := group.Decode(record.Payload)
		for _, m := range members.Members {
			out.Members = append(out.Members, fmt.Sprintf("%s %s %s", m.Role, m.Name, m.Address))
		}
		return out, err
	case vlsn.Transaction:
		t, err := store.Decode(record.Payload)
		if out.Settings = service.DescribeConfig(t.Config); t.Suffix != "" {
			out.Settings = append([]string{"suffix " + t.Suffix}, out.Settings...)
		}
		for _, c := range t.Changes {
			change := loggedJSON{Op: c.Op.String(), DN: c.DN, CSN: c.CSN, UUID: c.UUID}
			for _, a := range c.Attributes {
				change.Attributes = append(change.Attributes, a.Name)
			}
			for _, m := range c.Mods {
				change.Attributes = append(change.Attributes, m.Name)
			}
			out.Changes = append(out.Changes, change)
		}
		return out, err
	}
	return out, nil
}

func printRecord(w io.Writer, r recordJSON) {
	note := ""
	if !r.Durable {
		note = " (not known to be durable)"
	}
	say(w, "%d term=%d %s %s%s", r.VLSN, r.Term, r.Fingerprint, r.Kind, note)
	for _, line := range append(r.Members, r.Settings...) {
		say(w, "  %s", line)
	}
	for _, c := range r.Changes {
		say(w, "  %s %s %s [%s]", c.CSN, c.Op, c.DN, strings.Join(c.Attributes, " "))
	}
}
