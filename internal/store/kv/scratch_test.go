package kv

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestScratchFilesComeOneAtATimeAndOnlyWithRoom(t *testing.T) {
	db := openEmpty(t)
	disk := vfs.Root(db.fs).(*vfs.MemFS)
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 8, TotalBytes: 1 << 30})
	if _, err := db.scratch(); err == nil {
		t.Fatal("there is one on a full disk")
	}
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 30, TotalBytes: 1 << 30})
	for range 2 {
		file, err := db.scratch()
		if err != nil {
			t.Fatal(err)
		}
		if _, err := db.scratch(); err == nil {
			t.Fatal("there are two")
		}
		if err := file.Close(); err != nil {
			t.Fatal(err)
		}
	}
}
