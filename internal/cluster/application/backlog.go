package application

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/repnode/repnode/vlsn"
)

// A backlog file holds records, each as its VLSN, term and length (8 bytes each), fingerprint, kind and payload.
const recordHeader = 3*8 + len(vlsn.Fingerprint{}) + 1

func isBacklog(name string) bool {
	return strings.HasPrefix(name, "backlog-") && !strings.HasSuffix(name, ".tmp")
}

// postpone keeps records for the program's next start.
func (s *store) postpone(records []vlsn.Record) error {
	var body []byte
	for _, r := range records {
		if err := s.note(r); err != nil {
			return err
		}
		for _, number := range []uint64{uint64(r.VLSN), uint64(r.Term), uint64(len(r.Payload))} {
			body = binary.BigEndian.AppendUint64(body, number)
		}
		body = append(append(append(body, r.Fingerprint[:]...), byte(r.Kind)), r.Payload...)
	}
	s.flushed.Store(uint64(s.applied.VLSN))
	return writeSmall(s.fs, s.path(fmt.Sprintf("backlog-%020d", s.applied.VLSN)), body)
}

// readBacklog hands over the records that the ledger lacks.
func (s *store) readBacklog(take func(vlsn.Record) error) error {
	names, err := s.list(isBacklog)
	for i := 0; i < len(names) && err == nil; i++ {
		var body []byte
		for body, err = readSmall(s.fs, s.path(names[i])); len(body) > 0 && err == nil; {
			if len(body) < recordHeader || binary.BigEndian.Uint64(body[16:]) > uint64(len(body)-recordHeader) {
				return damaged(s.path(names[i]), "ends within a record")
			}
			end := recordHeader + int(binary.BigEndian.Uint64(body[16:]))
			r := vlsn.Record{Kind: vlsn.Kind(body[recordHeader-1]), Payload: body[recordHeader:end:end]}
			r.VLSN, r.Term, r.Fingerprint = vlsn.VLSN(binary.BigEndian.Uint64(body)), vlsn.Term(binary.BigEndian.Uint64(body[8:])), vlsn.Fingerprint(body[24:])
			if body = body[end:]; r.VLSN > s.applied.VLSN {
				err = take(r)
			}
		}
	}
	return err
}

// dropBacklog follows a snapshot, which holds all of it.
func (s *store) dropBacklog() error {
	names, err := s.list(isBacklog)
	for _, name := range names {
		err = errors.Join(err, s.fs.Remove(s.path(name)))
	}
	return err
}
