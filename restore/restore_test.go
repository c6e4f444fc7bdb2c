package restore

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// server is a provider of fixed files, behind real gRPC, that can misbehave.
type server struct {
	pb.UnimplementedReplicationServer
	*Provider
	client pb.ReplicationClient
	files  map[string][]byte
	// edit may change a manifest, and spoil a chunk or fail in its place.
	edit  func(*pb.Manifest)
	spoil func(chunk *pb.FileChunk, count int64) error
	sent  atomic.Int64
}

func serve(t testing.TB, seed byte, size int) *server {
	s := &server{files: map[string][]byte{"000001.sst": make([]byte, size), "MANIFEST-000002": {seed}, "marker.empty": {}}}
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(s.files["000001.sst"])
	fs := vfs.NewMem()
	s.Provider = NewProvider(fs, "checkpoints", func(_ context.Context, dir string, _ vlsn.VLSN) (Point, error) {
		err := fs.MkdirAll(dir, 0o700)
		for name, content := range s.files {
			err = errors.Join(err, pebbledb.WriteFile(fs, fs.PathJoin(dir, name), func(w io.Writer) error {
				_, err := w.Write(content)
				return err
			}))
		}
		return Point{Position: vlsn.Position{VLSN: 7, Term: 2}, Membership: []byte{seed}, Term: 3}, err
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	grpcServer := grpc.NewServer(grpc.WaitForHandlers(true))
	pb.RegisterReplicationServer(grpcServer, s)
	go func() { _ = grpcServer.Serve(listener) }()
	t.Cleanup(grpcServer.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	s.client = pb.NewReplicationClient(conn)
	return s
}

func (s *server) Checkpoint(ctx context.Context, request *pb.CheckpointRequest) (*pb.Manifest, error) {
	manifest, err := s.Provider.Checkpoint(ctx, request)
	if err == nil && s.edit != nil && request.GetRelease() == "" {
		s.edit(manifest)
	}
	return manifest, err
}

func (s *server) ReadFile(request *pb.ReadFileRequest, out pb.Replication_ReadFileServer) error {
	return s.Provider.ReadFile(request, func(chunk *pb.FileChunk) error {
		if count := s.sent.Add(1); s.spoil != nil {
			if err := s.spoil(chunk, count); err != nil {
				return err
			}
		}
		return out.Send(chunk)
	})
}

func (s *server) requireIn(t *testing.T, staging Staging, point Point) {
	t.Helper()
	names, err := staging.FS.List(staging.Dir)
	if err != nil || len(names) != len(s.files) || !bytes.Equal(point.Membership, s.files["MANIFEST-000002"]) || point.Term != 3 {
		t.Fatalf("%v: staged %q at %+v", err, names, point)
	}
	for name, want := range s.files {
		var got bytes.Buffer
		if _, err := copyFile(&got, staging.FS, staging.Dir+"/"+name); err != nil || !bytes.Equal(got.Bytes(), want) {
			t.Fatalf("%s differs: %v", name, err)
		}
	}
}

func newStaging() Staging { return Staging{FS: vfs.NewMem(), Dir: "/staging"} }

var errBreak = errors.New("the connection breaks")

func TestACopyResumesAfterEveryBreak(t *testing.T) {
	s, staging := serve(t, 1, 10*chunkSize), newStaging()
	s.spoil = func(_ *pb.FileChunk, count int64) error {
		if count%3 == 0 {
			return errBreak
		}
		return nil
	}
	var done, total int64
	point, err := Fetch(t.Context(), []pb.ReplicationClient{s.client}, 7, staging, func(d, t int64) { done, total = d, t })
	must(t, err)
	s.requireIn(t, staging, point)
	// Eleven chunks, and a failure after every two: none was sent twice.
	if s.sent.Load() != 16 || done != 10*chunkSize+1 || total != done || len(s.held) != 0 {
		t.Errorf("%d chunks were tried; progress ends at %d of %d; %d checkpoints are still held", s.sent.Load(), done, total, len(s.held))
	}

	var backup bytes.Buffer
	_, err = Backup(t.Context(), s.client, &backup, nil)
	must(t, err)
	staging = newStaging()
	point, err = Unpack(&backup, staging, nil)
	must(t, err)
	s.requireIn(t, staging, point)
}

func TestCheckingWhatIsStagedKeepsTheCheckpoint(t *testing.T) {
	s, staging := serve(t, 1, chunkSize), newStaging()
	providers := []pb.ReplicationClient{s.client}
	_, err := Fetch(t.Context(), providers, 7, staging, nil)
	must(t, err)
	s.files["z.sst"] = []byte("still to fetch")
	// As the provider sees it, each file takes all of its patience.
	previous := time.Now()
	point, err := Fetch(t.Context(), providers, 7, staging, func(int64, int64) {
		must(t, s.Expire(previous.Add(keepUnused)))
		previous = time.Now()
	})
	must(t, err)
	s.requireIn(t, staging, point)
}

func TestACopyMovesOnWhenItsProviderDies(t *testing.T) {
	dying, healthy, staging := serve(t, 1, 4*chunkSize), serve(t, 2, 4*chunkSize), newStaging()
	dying.files["000000.sst"] = []byte("only here")
	dying.spoil = func(_ *pb.FileChunk, count int64) error {
		if count > 3 {
			return errBreak
		}
		return nil
	}
	point, err := Fetch(t.Context(), []pb.ReplicationClient{dying.client, healthy.client}, 7, staging, nil)
	must(t, err)
	healthy.requireIn(t, staging, point)
	if must(t, dying.Expire(time.Now().Add(2*keepUnused))); len(dying.held) != 0 {
		t.Error("an unused checkpoint does not expire")
	}
}

func TestAProviderIsNeverTrusted(t *testing.T) {
	rename := func(name string) func(*server) {
		return func(s *server) { s.edit = func(m *pb.Manifest) { m.Files[0].Name = name } }
	}
	for want, misbehave := range map[string]func(*server){
		`"../escaped"`: rename("../escaped"), `"/escaped"`: rename("/escaped"), `".."`: rename(".."), `"marker.empty"`: rename("marker.empty"),
		"18446744073709551615 bytes": func(s *server) { s.edit = func(m *pb.Manifest) { m.Files[0].Size = 1<<64 - 1 } },
		"format 2":                   func(s *server) { s.edit = func(m *pb.Manifest) { m.Format = 2 } },
		"short of 7":                 func(s *server) { s.edit = func(m *pb.Manifest) { m.Position.Vlsn = 6 } },
		"fails its checksum": func(s *server) {
			s.spoil = func(c *pb.FileChunk, _ int64) error { c.Data[0]++; return nil }
		},
		"longer than": func(s *server) {
			s.spoil = func(c *pb.FileChunk, _ int64) error { c.Data = append(c.Data, 0); return nil }
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			s, staging := serve(t, 1, 100), newStaging()
			misbehave(s)
			_, err := Fetch(t.Context(), []pb.ReplicationClient{s.client}, 7, staging, nil)
			if top, _ := staging.FS.List("/"); err == nil || !strings.Contains(err.Error(), want) || len(top) > 1 {
				t.Errorf("%v; the disk holds %q", err, top)
			}
		})
	}
}

func TestAProviderServesOnlyWhatItListed(t *testing.T) {
	s := serve(t, 1, 100)
	manifest, err := s.Provider.Checkpoint(t.Context(), &pb.CheckpointRequest{})
	must(t, err)
	request := &pb.ReadFileRequest{Checkpoint: manifest.GetId(), Name: "../" + manifest.GetId() + "/000001.sst"}
	if err := s.Provider.ReadFile(request, func(*pb.FileChunk) error { return nil }); err == nil {
		t.Error("a path was served")
	}
}

func smallBackup(t testing.TB) []byte {
	var backup bytes.Buffer
	_, err := Backup(t.Context(), serve(t, 1, 100).client, &backup, nil)
	must(t, err)
	return backup.Bytes()
}

func TestEveryTruncationAndFlipOfABackupIsRefused(t *testing.T) {
	backup := smallBackup(t)
	spoiled := [][]byte{append(bytes.Clone(backup), 0)}
	for i := range backup {
		flipped := bytes.Clone(backup)
		flipped[i] ^= 0x10
		spoiled = append(spoiled, backup[:i], flipped)
	}
	for i, content := range spoiled {
		if _, err := Unpack(bytes.NewReader(content), newStaging(), nil); !errors.Is(err, ErrDamaged) {
			t.Fatalf("spoiling %d gives %v", i, err)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(smallBackup(f))
	f.Fuzz(func(t *testing.T, backup []byte) {
		staging := newStaging()
		_, err := Unpack(bytes.NewReader(backup), staging, nil)
		if top, _ := staging.FS.List("/"); len(top) > 1 || (err == nil && !bytes.HasPrefix(backup, []byte(BackupMagic))) {
			t.Fatalf("%v; the disk holds %q", err, top)
		}
	})
}
