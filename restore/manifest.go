// Package restore copies a node's store: to a replica whose log no longer overlaps
// its master's, to an operator's folder, or into a backup file.
//
// A Provider takes checkpoints and serves their files. Fetch and Unpack write them
// into a staging folder in constant memory, and trust nothing that they read:
// names, sizes and checksums are all checked. Start at Fetch.
package restore

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// format is the version of the checkpoints and backups that this build writes and reads.
const format = 1

const (
	maxFiles    = 1 << 18
	maxFileSize = 1 << 40
	chunkSize   = 256 << 10
)

// ErrDamaged marks a checkpoint or backup that is malformed, cut short or altered.
var ErrDamaged = errors.New("the copy is damaged")

// Point is what a checkpoint reaches.
type Point struct {
	Position   vlsn.Position
	Membership []byte
	// Term is the provider's term when it took the checkpoint.
	Term vlsn.Term
}

// Progress hears how many of a copy's bytes have arrived.
type Progress func(done, total int64)

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

// check returns the point that a manifest describes and the size of its files.
func check(m *pb.Manifest) (point Point, total int64, err error) {
	if m.GetFormat() > format {
		return Point{}, 0, fmt.Errorf("the copy has format %d, and this repnode reads up to %d; upgrade it", m.GetFormat(), format)
	}
	position, err := stream.DecodePosition(m.GetPosition())
	if err != nil || len(m.GetFiles()) == 0 || len(m.GetFiles()) > maxFiles {
		return Point{}, 0, fmt.Errorf("%w: its manifest lacks a position, or lists %d files", ErrDamaged, len(m.GetFiles()))
	}
	names := map[string]bool{}
	for _, file := range m.GetFiles() {
		if !plainName.MatchString(file.GetName()) || names[file.GetName()] || file.GetSize() > maxFileSize || len(file.GetSha256()) != sha256.Size {
			return Point{}, 0, fmt.Errorf("%w: its manifest lists a file %.200q of %d bytes", ErrDamaged, file.GetName(), file.GetSize())
		}
		names[file.GetName()] = true
		total += int64(file.GetSize())
	}
	return Point{Position: position, Membership: m.GetMembership(), Term: vlsn.Term(m.GetTerm())}, total, nil
}

// meter counts bytes towards a Progress.
type meter struct {
	done, total int64
	progress    Progress
}

func (m *meter) add(n int64) {
	if m.done += n; m.progress != nil {
		m.progress(m.done, m.total)
	}
}

func (m *meter) Write(p []byte) (int, error) {
	m.add(int64(len(p)))
	return len(p), nil
}
