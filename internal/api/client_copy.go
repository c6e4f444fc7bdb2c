package api

import (
	"context"
	"io"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Backup writes a backup of the member in use to a file, which appears whole or not at all.
func (c *Client) Backup(ctx context.Context, path string, progress restore.Progress) (point restore.Point, err error) {
	conn, err := c.Conn()
	if err != nil {
		return restore.Point{}, err
	}
	err = pebbledb.WriteFile(pebbledb.Disk(), path, func(w io.Writer) (err error) {
		point, err = restore.Backup(ctx, pb.NewReplicationClient(conn), w, progress)
		return c.Explain(err)
	})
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
