package vlsn

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"syscall"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

// pebble takes damage near the end of its write-ahead log or its manifest for a torn
// write, and opens with less than it had synced. So a file beside them remembers two
// numbers that never go down: the durable VLSN and the term, with their CRC-32.
const witnessName = "WITNESS"

type witness struct {
	durable VLSN
	term    Term
}

// Witness notes how far the log has come, so that Open notices if damage takes it
// back. Close does so too. It costs two syncs, unless nothing has changed.
func (l *Log) Witness() error {
	l.witnessing.Lock()
	defer l.witnessing.Unlock()
	// Under writing, what memory says is also what the disk holds.
	l.writing.Lock()
	l.mu.Lock()
	now := witness{l.storedDurable, l.vote.Term}
	l.mu.Unlock()
	l.writing.Unlock()
	if fault := pebbledb.Fault(l.fs); fault != nil || now == l.witnessed {
		return fault
	}
	content := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(now.durable)), uint64(now.term))
	content = binary.BigEndian.AppendUint32(content, crc32.ChecksumIEEE(content))
	// Past the guard: on a full disk an older witness will do, and the node can go on serving reads.
	err := pebbledb.WriteFile(l.fs.Unwrap(), l.fs.PathJoin(l.dir, witnessName), func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	if errors.Is(err, syscall.ENOSPC) {
		return nil
	}
	l.witnessed = now
	return err
}

func (l *Log) checkWitness() error {
	l.witnessed = witness{l.durable, l.vote.Term}
	file, err := l.fs.Open(l.fs.PathJoin(l.dir, witnessName))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	content, err := io.ReadAll(io.LimitReader(file, 64))
	// A damaged witness says nothing against the log.
	if err = errors.Join(err, file.Close()); err != nil || len(content) != 20 || crc32.ChecksumIEEE(content[:16]) != binary.BigEndian.Uint32(content[16:]) {
		return err
	}
	if durable, term := VLSN(binary.BigEndian.Uint64(content)), Term(binary.BigEndian.Uint64(content[8:])); durable > l.durable || term > l.vote.Term {
		return fmt.Errorf("%w: the log had reached durable VLSN %d in term %d, and is back at %d in term %d", pebbledb.ErrDamaged, durable, term, l.durable, l.vote.Term)
	}
	return nil
}
