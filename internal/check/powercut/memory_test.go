package powercut

import (
	"errors"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestCloningWhileFilesAreLockedLinkedAndReused(t *testing.T) {
	memory := NewMemory()
	churn := func() error {
		lock, err := memory.Lock("lock")
		if err != nil {
			return err
		}
		if err := errors.Join(lock.Close(), memory.Link("lock", "linked")); err != nil {
			return err
		}
		file, err := memory.ReuseForWrite("linked", "reused", vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		return file.Close()
	}
	var cloning sync.WaitGroup
	cloning.Go(func() {
		for range 20000 {
			memory.CrashClone(vfs.CrashCloneCfg{})
		}
	})
	defer cloning.Wait()
	for range 20000 {
		if err := churn(); err != nil {
			t.Fatal(err)
		}
	}
}
