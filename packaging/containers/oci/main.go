// Command oci writes repnode's container image as an OCI archive, with no daemon.
//
//	oci DOCKERFILE BINARY ARCH VERSION ARCHIVE
//
// The image holds the binary, and has the settings of the Dockerfile's last stage. Equal inputs give equal bytes.
package main

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path"
	"path/filepath"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

const (
	// nonRoot is the USER of the Dockerfile.
	nonRoot = 65532
	name    = "repnode:latest"
)

func main() {
	if log.SetFlags(0); len(os.Args) != 6 {
		log.Fatal("usage: oci DOCKERFILE BINARY ARCH VERSION ARCHIVE")
	}
	platform := v1.Platform{OS: "linux", Architecture: os.Args[3]}
	image, err := build(os.Args[1], os.Args[2], platform, os.Args[4])
	if err == nil {
		err = save(image, platform, os.Args[5])
	}
	if err != nil {
		log.Fatal(err)
	}
}

func build(dockerfile, binary string, platform v1.Platform, version string) (v1.Image, error) {
	text, err := os.ReadFile(dockerfile)
	if err != nil {
		return nil, err
	}
	config, err := lastStage(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dockerfile, err)
	}
	config.Labels = map[string]string{"org.opencontainers.image.version": version}
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	base, err = mutate.ConfigFile(base, &v1.ConfigFile{OS: platform.OS, Architecture: platform.Architecture, Config: config, RootFS: v1.RootFS{Type: "layers"}})
	if err != nil {
		return nil, err
	}
	files, err := rootFiles(binary)
	if err != nil {
		return nil, err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil },
		tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(base, layer)
}

// lastStage refuses an instruction that it does not know, so that the two images cannot differ in silence.
func lastStage(dockerfile string) (c v1.Config, err error) {
	const start = "\nFROM scratch\nCOPY --from=build /image /\n"
	_, stage, found := strings.Cut(dockerfile, start)
	if !found {
		return c, fmt.Errorf("the last stage must begin with %q", start[1:])
	}
	c.ExposedPorts, c.Volumes = map[string]struct{}{}, map[string]struct{}{}
	for line := range strings.Lines(stage) {
		switch instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " "); instruction {
		case "", "#":
		case "USER":
			c.User = rest
		case "ENV":
			c.Env = append(c.Env, rest)
		case "VOLUME":
			c.Volumes[rest] = struct{}{}
		case "EXPOSE":
			for port := range strings.FieldsSeq(rest) {
				c.ExposedPorts[port+"/tcp"] = struct{}{}
			}
		case "ENTRYPOINT":
			err = json.Unmarshal([]byte(rest), &c.Entrypoint)
		case "CMD":
			err = json.Unmarshal([]byte(rest), &c.Cmd)
		default:
			err = errors.New("only Docker can do that")
		}
		if err != nil {
			return c, fmt.Errorf("%q: %w", strings.TrimSpace(line), err)
		}
	}
	return c, nil
}

// rootFiles returns a tar of what the Dockerfile's first stage puts into /image.
func rootFiles(binary string) ([]byte, error) {
	program, err := os.ReadFile(binary)
	if err != nil {
		return nil, err
	}
	var files bytes.Buffer
	w := tar.NewWriter(&files)
	for _, h := range []tar.Header{
		{Name: "data/", Mode: 0o700, Uid: nonRoot, Gid: nonRoot}, {Name: "tmp/", Mode: 0o1777}, {Name: "usr/", Mode: 0o755}, {Name: "usr/bin/", Mode: 0o755},
		{Name: "usr/bin/repnode", Mode: 0o755, Size: int64(len(program))},
	} {
		err = errors.Join(err, w.WriteHeader(&h))
	}
	_, failure := w.Write(program)
	err = errors.Join(err, failure, w.Close())
	return files.Bytes(), err
}

func save(image v1.Image, platform v1.Platform, archive string) (err error) {
	dir, err := os.MkdirTemp("", "repnode-image-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	folder, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	named := layout.WithAnnotations(map[string]string{"org.opencontainers.image.ref.name": name})
	if err := errors.Join(folder.AppendImage(image, layout.WithPlatform(platform), named), addDockerManifest(image, dir)); err != nil {
		return err
	}
	return pack(dir, archive)
}

// addDockerManifest adds what "docker load" reads, unless it keeps its images in containerd.
func addDockerManifest(image v1.Image, dir string) error {
	manifest, err := image.Manifest()
	if err != nil {
		return err
	}
	blob := func(d v1.Descriptor) string { return path.Join("blobs", d.Digest.Algorithm, d.Digest.Hex) }
	text, err := json.Marshal(tarball.Manifest{{Config: blob(manifest.Config), RepoTags: []string{name}, Layers: []string{blob(manifest.Layers[0])}}})
	return errors.Join(err, os.WriteFile(filepath.Join(dir, "manifest.json"), text, 0o644))
}

// pack leaves out owners and times.
func pack(dir, archive string) error {
	out, err := os.Create(archive)
	if err != nil {
		return err
	}
	w, files := tar.NewWriter(out), os.DirFS(dir)
	err = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		} else if entry.IsDir() {
			return w.WriteHeader(&tar.Header{Name: name + "/", Mode: 0o755})
		}
		content, err := fs.ReadFile(files, name)
		if err == nil {
			err = w.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(content))})
		}
		if err == nil {
			_, err = w.Write(content)
		}
		return err
	})
	return errors.Join(err, w.Close(), out.Close())
}
