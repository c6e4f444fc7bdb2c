package application

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// MaxCommand is the size of the largest command.
const MaxCommand = 64 << 20

// A payload's first byte says what it is. A command goes on with its ID, the application's level as a uvarint, and its data.
const (
	genesisForm = 0
	commandForm = 1
)

// Genesis returns a new cluster's first transaction, which is no command.
func Genesis() ([]byte, error) { return []byte{genesisForm}, nil }

// Command is one of a program's commands, as it stands in the log.
type Command struct {
	Token host.Token
	ID    receipts.ID
	// Level is the application's, when the command was logged.
	Level stream.Level
	Data  []byte
	// Since lies before any record in the group's log that has this ID.
	Since vlsn.VLSN
}

func encode(id receipts.ID, level stream.Level, data []byte) []byte {
	payload := append(make([]byte, 0, 1+len(id)+binary.MaxVarintLen32+len(data)), commandForm)
	return append(binary.AppendUvarint(append(payload, id[:]...), uint64(level)), data...)
}

// Decode returns the command in one of a group's records, or false if it holds none. Its data is the record's own.
func Decode(record vlsn.Record, group stream.GroupID) (c Command, _ bool, _ error) {
	payload := record.Payload
	if record.Kind != vlsn.Transaction || len(payload) == 1 && payload[0] == genesisForm {
		return c, false, nil
	}
	if len(payload) > len(c.ID) && payload[0] == commandForm {
		rest := payload[1+copy(c.ID[:], payload[1:]):]
		if level, n := binary.Uvarint(rest); n > 0 && level <= math.MaxInt32 {
			c.Token, c.Level, c.Data = host.Token{Group: group, Term: record.Term, VLSN: record.VLSN}, stream.Level(level), slices.Clip(rest[n:])
			c.Since = max(record.VLSN, 2) - 1
			return c, true, nil
		}
	}
	return Command{}, false, errors.New("it is a command in a form that only a newer repnode knows; upgrade the program")
}
