package api

import (
	"context"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/restore"
)

// Backup is host.Backup of the member in use.
func (c *Client) Backup(ctx context.Context, path string, progress restore.Progress) (restore.Point, error) {
	conn, err := c.Conn()
	if err != nil {
		return restore.Point{}, err
	}
	return host.Backup(ctx, conn, path, progress, c.Explain)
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
