// Package logdump describes the records of a stopped node's log.
//
// It changes no file, and shows no attribute value and no secret. Start at Records.
package logdump

import (
	"errors"
	"fmt"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Record describes one record. Its JSON is that of `repnode log dump --json`.
type Record struct {
	VLSN        vlsn.VLSN `json:"vlsn"`
	Term        vlsn.Term `json:"term"`
	Kind        string    `json:"kind"`
	Fingerprint string    `json:"fingerprint"`
	Durable     bool      `json:"durable"`
	Members     []string  `json:"members,omitempty"`
	Settings    []string  `json:"settings,omitempty"`
	Changes     []Change  `json:"changes,omitempty"`
	// CommandBytes is the size of an application's command.
	CommandBytes int `json:"command_bytes,omitempty"`
}

// Change describes one change, by names alone.
type Change struct {
	Op         string        `json:"op"`
	DN         string        `json:"dn"`
	CSN        directory.CSN `json:"csn"`
	UUID       string        `json:"uuid"`
	Attributes []string      `json:"attributes,omitempty"`
}

// Records calls show for each record from a VLSN on.
func Records(f *folder.Folder, from uint64, show func(Record) error) (err error) {
	data, _ := f.Current()
	log, err := vlsn.Open(data.Log(), vlsn.Options{FS: f.FS, ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	_, encoded := log.Membership()
	members, _ := membership.Decode(encoded) // If it is unreadable, so is its record.
	bounds := log.Range()
	for next := max(vlsn.VLSN(from), bounds.Base+1); next <= bounds.Last; {
		records, err := log.Read(next, bounds.Last, 1<<20)
		if err != nil {
			return err
		}
		for _, record := range records {
			summary, err := summarize(record, members.Application.Name == "")
			if err != nil {
				return fmt.Errorf("record %d: %w", record.VLSN, err)
			}
			summary.Durable = record.VLSN <= log.Durable()
			if err := show(summary); err != nil {
				return err
			}
		}
		next += vlsn.VLSN(len(records))
	}
	return nil
}

func summarize(record vlsn.Record, isDirectory bool) (Record, error) {
	out := Record{VLSN: record.VLSN, Term: record.Term, Kind: record.Kind.String(), Fingerprint: record.Fingerprint.String()}
	switch record.Kind {
	case vlsn.Membership:
		members, err := membership.Decode(record.Payload)
		for _, m := range members.Members {
			out.Members = append(out.Members, fmt.Sprintf("%s %s %s", m.Title(), m.Name, m.Address))
		}
		return out, err
	case vlsn.Transaction:
		if !isDirectory {
			command, _, err := application.Decode(record, stream.GroupID{})
			out.CommandBytes = len(command.Data)
			return out, err
		}
		t, err := store.Decode(record.Payload)
		if out.Settings = service.DescribeConfig(t.Config); t.Suffix != "" {
			out.Settings = append([]string{"suffix " + t.Suffix}, out.Settings...)
		}
		for _, c := range t.Changes {
			change := Change{Op: c.Op.String(), DN: c.DN, CSN: c.CSN, UUID: c.UUID}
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
