package restore

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

const (
	// keepUnused is how long a checkpoint waits for a receiver that has gone quiet.
	keepUnused     = time.Minute
	maxCheckpoints = 8
)

// Take writes a checkpoint that reaches at least the given VLSN into a new folder.
type Take func(ctx context.Context, dir string, reach vlsn.VLSN) (Point, error)

// Provider takes checkpoints, and keeps each while somebody reads it.
type Provider struct {
	fs   vfs.FS
	dir  string
	take Take

	mu     sync.Mutex
	held   map[string]*checkpoint
	taking int
}

type checkpoint struct {
	manifest *pb.Manifest
	used     time.Time
}

// NewProvider keeps its checkpoints under dir.
func NewProvider(fs vfs.FS, dir string, take Take) *Provider {
	return &Provider{fs: fs, dir: dir, take: take, held: map[string]*checkpoint{}}
}

// Checkpoint answers a request to take, resume or release a checkpoint.
func (p *Provider) Checkpoint(ctx context.Context, request *pb.CheckpointRequest) (*pb.Manifest, error) {
	if id := request.GetRelease(); id != "" {
		return &pb.Manifest{}, p.drop(func(c *checkpoint) bool { return c.manifest.GetId() == id })
	}
	if held := p.use(request.GetResume()); held.GetPosition().GetVlsn() >= max(1, request.GetMinVlsn()) {
		return held, nil
	}
	p.mu.Lock()
	if len(p.held)+p.taking >= maxCheckpoints {
		p.mu.Unlock()
		return nil, fmt.Errorf("this node is serving %d copies already; try again later", maxCheckpoints)
	}
	p.taking++
	p.mu.Unlock()

	id := rand.Text()
	manifest, err := p.create(ctx, id, vlsn.VLSN(request.GetMinVlsn()))
	if err != nil {
		err = errors.Join(err, p.fs.RemoveAll(p.fs.PathJoin(p.dir, id)))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.taking--; err != nil {
		return nil, err
	}
	p.held[id] = &checkpoint{manifest, time.Now()}
	return manifest, nil
}

func (p *Provider) create(ctx context.Context, id string, reach vlsn.VLSN) (*pb.Manifest, error) {
	dir := p.fs.PathJoin(p.dir, id)
	point, err := p.take(ctx, dir, reach)
	if err != nil {
		return nil, err
	}
	names, err := p.fs.List(dir)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	manifest := &pb.Manifest{
		Id: id, Format: format, Position: stream.EncodePosition(point.Position), Membership: point.Membership, Term: uint64(point.Term),
	}
	for _, name := range names {
		sum := sha256.New()
		size, err := copyFile(sum, p.fs, p.fs.PathJoin(dir, name))
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		manifest.Files = append(manifest.Files, &pb.Manifest_File{Name: name, Size: uint64(size), Sha256: sum.Sum(nil)})
	}
	return manifest, nil
}

func copyFile(to io.Writer, fs vfs.FS, path string) (int64, error) {
	file, err := fs.Open(path)
	if err != nil {
		return 0, err
	}
	size, err := io.Copy(to, file)
	return size, errors.Join(err, file.Close())
}

// use renews a checkpoint and returns its manifest, or nil if it is gone.
func (p *Provider) use(id string) *pb.Manifest {
	p.mu.Lock()
	defer p.mu.Unlock()
	c := p.held[id]
	if c == nil {
		return nil
	}
	c.used = time.Now()
	return c.manifest
}

// ReadFile sends one file of a checkpoint, in chunks.
func (p *Provider) ReadFile(request *pb.ReadFileRequest, send func(*pb.FileChunk) error) (err error) {
	files := p.use(request.GetCheckpoint()).GetFiles()
	// Only a listed name ever reaches the file system.
	i := slices.IndexFunc(files, func(f *pb.Manifest_File) bool { return f.GetName() == request.GetName() })
	if i < 0 {
		return fmt.Errorf("this node holds no checkpoint %.64q with a file %.200q", request.GetCheckpoint(), request.GetName())
	}
	file, err := p.fs.Open(p.fs.PathJoin(p.dir, request.GetCheckpoint(), request.GetName()))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	for offset, size := request.GetOffset(), files[i].GetSize(); offset < size; offset += chunkSize {
		chunk := make([]byte, min(chunkSize, size-offset))
		if n, err := file.ReadAt(chunk, int64(offset)); n < len(chunk) {
			return err
		}
		if err := send(&pb.FileChunk{Data: chunk}); err != nil {
			return err
		}
		p.use(request.GetCheckpoint())
	}
	return nil
}

// Expire removes the checkpoints that nobody has read for a while. Their files are
// hard links, which would otherwise keep dead tables on the disk.
func (p *Provider) Expire(now time.Time) error {
	return p.drop(func(c *checkpoint) bool { return now.Sub(c.used) > keepUnused })
}

func (p *Provider) drop(match func(*checkpoint) bool) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, c := range p.held {
		if match(c) {
			delete(p.held, id)
			err = errors.Join(err, p.fs.RemoveAll(p.fs.PathJoin(p.dir, id)))
		}
	}
	return err
}
