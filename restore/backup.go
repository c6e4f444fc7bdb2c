package restore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/proto"

	pb "github.com/repnode/repnode/proto"
)

// BackupMagic starts a backup. Then come the manifest's length (4 bytes, big-endian), the
// manifest, the SHA-256 of all that, and the files in the manifest's order. Nothing follows.
const BackupMagic = "repnode backup\n"

const maxManifest = 64 << 20

// Backup writes a provider's checkpoint to w as one checksummed file.
func Backup(ctx context.Context, provider pb.ReplicationClient, w io.Writer, progress Progress) (Point, error) {
	d := &download{provider: provider, reach: 1}
	defer d.release(ctx)
	manifest, point, total, err := d.manifest(ctx)
	if err != nil {
		return Point{}, err
	}
	encoded, err := proto.Marshal(manifest)
	if err != nil {
		return Point{}, err
	}
	header := append(binary.BigEndian.AppendUint32([]byte(BackupMagic), uint32(len(encoded))), encoded...)
	headerSum := sha256.Sum256(header)
	if _, err := w.Write(append(header, headerSum[:]...)); err != nil {
		return Point{}, stagingError(err)
	}
	m := &meter{total: total, progress: progress}
	for _, file := range manifest.GetFiles() {
		sum, start := sha256.New(), m.done
		to := io.MultiWriter(&backupWriter{w, int64(file.GetSize())}, sum, m)
		if err := d.retry(ctx, func() error { return d.read(ctx, file.GetName(), m.done-start, to) }); err != nil {
			return Point{}, err
		}
		if !bytes.Equal(sum.Sum(nil), file.GetSha256()) {
			return Point{}, fmt.Errorf("%w: %s fails its checksum", ErrDamaged, file.GetName())
		}
	}
	return point, nil
}

// backupWriter takes no more than one file's promised size.
type backupWriter struct {
	to   io.Writer
	left int64
}

func (w *backupWriter) Write(p []byte) (int, error) {
	if w.left -= int64(len(p)); w.left < 0 {
		return 0, fmt.Errorf("%w: a file is longer than its manifest says", ErrDamaged)
	}
	n, err := w.to.Write(p)
	return n, stagingError(err)
}

// Unpack reads a backup into staging, checking every byte of it.
func Unpack(backup io.Reader, staging Staging, progress Progress) (Point, error) {
	manifest, err := readManifest(backup)
	if err != nil {
		return Point{}, err
	}
	point, total, err := check(manifest)
	if err != nil {
		return Point{}, err
	}
	if err := staging.prepare(nil); err != nil {
		return Point{}, err
	}
	m := &meter{total: total, progress: progress}
	for _, file := range manifest.GetFiles() {
		err := staging.receive(file, m, func(to io.Writer, _ int64) error {
			_, err := io.Copy(to, io.LimitReader(backup, int64(file.GetSize())))
			return err
		})
		if err != nil {
			return Point{}, err
		}
	}
	if n, _ := io.ReadFull(backup, make([]byte, 1)); n > 0 {
		return Point{}, fmt.Errorf("%w: bytes follow its last file", ErrDamaged)
	}
	return point, staging.seal()
}

func readManifest(backup io.Reader) (*pb.Manifest, error) {
	var header bytes.Buffer
	_, err := io.CopyN(&header, backup, int64(len(BackupMagic))+4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	} else if err != nil || !bytes.HasPrefix(header.Bytes(), []byte(BackupMagic)) {
		return nil, fmt.Errorf("%w, or is not a repnode backup", ErrDamaged)
	}
	start := header.Len()
	size := int64(binary.BigEndian.Uint32(header.Bytes()[len(BackupMagic):]))
	if size > maxManifest {
		return nil, fmt.Errorf("%w: its manifest claims %d bytes", ErrDamaged, size)
	}
	if _, err := io.CopyN(&header, backup, size+sha256.Size); err != nil {
		return nil, fmt.Errorf("%w: its manifest is cut short: %w", ErrDamaged, err)
	}
	end := header.Len() - sha256.Size
	var manifest pb.Manifest
	if sha256.Sum256(header.Bytes()[:end]) != [sha256.Size]byte(header.Bytes()[end:]) || proto.Unmarshal(header.Bytes()[start:end], &manifest) != nil {
		return nil, fmt.Errorf("%w: its manifest fails its checksum", ErrDamaged)
	}
	return &manifest, nil
}
