//go:build unix

package kv

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// allocate returns zeroed memory that is taken only as it is used. It lies outside Go's
// heap, where each byte would allow another of garbage.
func allocate(size int) ([]byte, error) {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		// Not wrapped: this is no fault of the disk's.
		return nil, fmt.Errorf("reserve %d MiB for the cache: %s", size>>20, err.Error())
	}
	return memory, nil
}

func free(memory []byte) error { return unix.Munmap(memory) }
