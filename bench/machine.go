package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/repnode/repnode/internal/server/benchmark"
)

// describeMachine names the hardware, and refuses a folder in which a sync costs nothing.
func describeMachine(dir string) (string, error) {
	var disk unix.Statfs_t
	if err := unix.Statfs(dir, &disk); err != nil {
		return "", fmt.Errorf("%s: %w", dir, err)
	}
	if disk.Type == unix.TMPFS_MAGIC {
		return "", fmt.Errorf("%s is in memory, where a sync does nothing; name a folder on a disk with -dir", dir)
	}
	var system unix.Sysinfo_t
	if err := unix.Sysinfo(&system); err != nil {
		return "", err
	}
	var kernel unix.Utsname
	if err := unix.Uname(&kernel); err != nil {
		return "", err
	}
	processor := runtime.GOARCH
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // without it, the architecture will do
	if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(cpuinfo); model != nil {
		processor = string(model[1])
	}
	fileSystem, known := map[int64]string{unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS", unix.BTRFS_SUPER_MAGIC: "Btrfs"}[disk.Type]
	if !known {
		fileSystem = fmt.Sprintf("file system type %#x", disk.Type)
	}
	return fmt.Sprintf("%d cores (%s), %.0f GiB of memory, Linux %s, %s.", runtime.NumCPU(), processor,
		float64(system.Totalram)*float64(system.Unit)/(1<<30), unix.ByteSliceToString(kernel.Release[:]), fileSystem), nil
}

func describeVersions(ctx context.Context) string {
	versions := []string{runtime.Version()}
	peers := map[string]string{"go.etcd.io/etcd/server/v3": "etcd", "github.com/hashicorp/raft": "hashicorp/raft", "github.com/lni/dragonboat/v4": "dragonboat", "github.com/hashicorp/raft-boltdb/v2": "raft-boltdb"}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, module := range build.Deps {
			if name, is := peers[module.Path]; is {
				versions = append(versions, name+" "+module.Version)
			}
		}
	}
	if slapd, err := findSlapd(); err == nil {
		banner, _ := exec.CommandContext(ctx, slapd, "-VV").CombinedOutput() // a slapd that cannot run fails its rows
		if version := regexp.MustCompile(`slapd \S+`).Find(banner); version != nil {
			versions = append(versions, string(version))
		}
	}
	return strings.Join(versions, ", ") + "."
}

func describeSettings(o options) string {
	text := fmt.Sprintf("Medians of %d interleaved rounds, with their range in brackets. Timed runs last %v, a write has %d bytes, and every log is synced. "+
		"Servers and load share the cores. CPU is that of a group's servers together, for each operation or entry.", o.rounds, o.duration(), benchmark.WriteSize)
	if o.scale != 1 {
		text += fmt.Sprintf(" Sizes are scaled by %g, so the verdicts say nothing of the full sizes.", o.scale)
	}
	if o.cache != "" {
		text += " Our nodes ran with --cache " + o.cache + "."
	}
	if o.profile != "" {
		text += " Our processes ran under the profiler and in the benchmark's own program, which costs time and memory."
	}
	return text
}
