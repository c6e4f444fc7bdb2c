package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"google.golang.org/grpc"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// checkReplaceable refuses a file that holds anything but a backup.
func checkReplaceable(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file; name the file to write", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	start, err := io.ReadAll(io.LimitReader(file, int64(len(restore.BackupMagic))))
	if err == nil && len(start) > 0 && string(start) != restore.BackupMagic {
		return fmt.Errorf("%s exists and is not a backup, so it was left alone; choose another name", path)
	}
	return err
}

// Backup writes a backup of the member at conn to a file, which appears whole or not at all.
// It replaces no file but an earlier backup. explain words the errors of gRPC.
func Backup(ctx context.Context, conn *grpc.ClientConn, path string, progress restore.Progress, explain func(error) error) (point restore.Point, err error) {
	if err := checkReplaceable(path); err != nil {
		return restore.Point{}, err
	}
	err = pebbledb.WriteFile(pebbledb.Disk(), path, func(w io.Writer) (err error) {
		point, err = restore.Backup(ctx, pb.NewReplicationClient(conn), w, progress)
		return explain(err)
	})
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		_, _ = pb.NewAdminClient(conn).NoteBackup(ctx, new(pb.NoteBackupRequest)) // The backup is good, though an older node cannot note it.
	}
	return point, err
}
