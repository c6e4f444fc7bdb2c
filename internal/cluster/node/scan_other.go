//go:build !linux

package node

import "github.com/cockroachdb/pebble/v2/vfs"

func dropCached(vfs.File) {}
