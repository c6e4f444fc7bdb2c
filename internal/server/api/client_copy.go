package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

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

// Backup writes a backup of the member in use to a file, which appears whole or not at all.
// It replaces no file but an earlier backup.
func (c *Client) Backup(ctx context.Context, path string, progress restore.Progress) (point restore.Point, err error) {
	if err := checkReplaceable(path); err != nil {
		return restore.Point{}, err
	}
	conn, err := c.Conn()
	if err != nil {
		return restore.Point{}, err
	}
	err = pebbledb.WriteFile(pebbledb.Disk(), path, func(w io.Writer) (err error) {
		point, err = restore.Backup(ctx, pb.NewReplicationClient(conn), w, progress)
		return c.Explain(err)
	})
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, c.timeout)
		defer cancel()
		_, _ = pb.NewAdminClient(conn).NoteBackup(ctx, new(pb.NoteBackupRequest)) // The backup is good, though an older node cannot note it.
	}
	return point, err
}

// Fetch stages a copy of the store of the member in use.
func (c *Client) Fetch(ctx context.Context, staging restore.Staging, progress restore.Progress) (restore.Point, error) {
	conn, err := c.Conn()
	if err != nil {
		return restore.Point{}, err
	}
	point, err := restore.Fetch(ctx, []pb.ReplicationClient{pb.NewReplicationClient(conn)}, 1, staging, progress)
	return point, c.Explain(err)
}
