package restore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

const (
	// attempts is how often in a row a provider may fail without progress before the next is tried.
	attempts   = 4
	retryPause = 100 * time.Millisecond
	// stallLimit is how long a provider may send nothing in the middle of a file.
	stallLimit = 15 * time.Second
	// takeLimit is how long a provider may need to take and checksum a checkpoint.
	takeLimit = 10 * time.Minute
)

// Fetch copies a checkpoint that reaches at least the given VLSN into staging,
// from the first provider that can serve one. It resumes after a break, and keeps
// whatever an earlier call left in staging that is still right.
func Fetch(ctx context.Context, providers []pb.ReplicationClient, reach vlsn.VLSN, staging Staging, progress Progress) (point Point, err error) {
	err = errors.New("there is no provider")
	for _, provider := range providers {
		d := &download{provider: provider, reach: reach}
		err = d.retry(ctx, func() error {
			var err error
			point, err = d.fetch(ctx, staging, progress)
			return err
		})
		d.release(ctx)
		if err == nil || ctx.Err() != nil || errors.Is(err, ErrStaging) {
			break
		}
	}
	return point, err
}

// download is one checkpoint being read from one provider.
type download struct {
	provider pb.ReplicationClient
	reach    vlsn.VLSN
	id       string
	// received counts the bytes that came over the wire.
	received int64
}

// retry repeats try for as long as its failures are those of a broken connection
// that has been getting somewhere.
func (d *download) retry(ctx context.Context, try func() error) error {
	for failures := 1; ; failures++ {
		before := d.received
		err := try()
		if d.received > before && !errors.Is(err, ErrDamaged) {
			failures = 1
		}
		if err == nil || failures == attempts || errors.Is(err, ErrStaging) {
			return err
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
}

// manifest asks for a checkpoint, and returns its checked manifest, its point and its size.
func (d *download) manifest(ctx context.Context) (manifest *pb.Manifest, point Point, total int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, takeLimit)
	defer cancel()
	if manifest, err = d.provider.Checkpoint(ctx, &pb.CheckpointRequest{MinVlsn: uint64(d.reach), Resume: d.id}); err != nil {
		return nil, Point{}, 0, err
	}
	d.id = manifest.GetId()
	if point, total, err = check(manifest); err == nil && point.Position.VLSN < d.reach {
		err = fmt.Errorf("the copy reaches VLSN %d, short of %d", point.Position.VLSN, d.reach)
	}
	return manifest, point, total, err
}

func (d *download) fetch(ctx context.Context, staging Staging, progress Progress) (Point, error) {
	manifest, point, total, err := d.manifest(ctx)
	if err != nil {
		return Point{}, err
	}
	if err := staging.prepare(manifest); err != nil {
		return Point{}, err
	}
	m := &meter{total: total, progress: progress}
	for _, file := range manifest.GetFiles() {
		fill := func(to io.Writer, offset int64) error { return d.read(ctx, file.GetName(), offset, to) }
		before := d.received
		err := staging.receive(file, m, fill)
		if errors.Is(err, ErrDamaged) {
			// What was resumed may have been another checkpoint's file of the same name.
			err = staging.receive(file, m, fill)
		}
		if err == nil && d.received == before {
			// Asking for nothing keeps the checkpoint: checking all that is staged may take longer than it waits.
			err = fill(io.Discard, int64(file.GetSize()))
		}
		if err != nil {
			return Point{}, err
		}
	}
	return point, staging.seal()
}

func (d *download) read(ctx context.Context, name string, offset int64, to io.Writer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stall := time.AfterFunc(stallLimit, cancel)
	defer stall.Stop()
	chunks, err := d.provider.ReadFile(ctx, &pb.ReadFileRequest{Checkpoint: d.id, Name: name, Offset: uint64(offset)})
	if err != nil {
		return err
	}
	for {
		chunk, err := chunks.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if len(chunk.GetData()) == 0 {
			return fmt.Errorf("%w: an empty chunk of %s", ErrDamaged, name)
		}
		stall.Stop()
		if _, err := to.Write(chunk.GetData()); err != nil {
			return err
		}
		stall.Reset(stallLimit)
		d.received += int64(len(chunk.GetData()))
	}
}

func (d *download) release(ctx context.Context) {
	if d.id != "" {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, _ = d.provider.Checkpoint(ctx, &pb.CheckpointRequest{Release: d.id}) // it expires anyway
	}
}
