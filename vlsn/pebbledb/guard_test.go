package pebbledb

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func TestADiskThatHangsIsAFaultButASlowOneIsNot(t *testing.T) {
	for takes, want := range map[time.Duration]error{maxStall - time.Second: nil, time.Hour: errStalled} {
		synctest.Test(t, func(t *testing.T) {
			began, faults := time.Now(), make(chan time.Duration, 1)
			slow := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if op.Kind == errorfs.OpFileSync {
					time.Sleep(takes)
				}
				return nil
			}))
			fs := Guard(slow, func(error) { faults <- time.Since(began) })
			file, err := fs.Create("log", vfs.WriteCategoryUnspecified)
			if err = errors.Join(err, file.Sync(), file.Sync(), file.Close()); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Hour)
			if !errors.Is(Fault(fs), want) || want != nil && <-faults != maxStall {
				t.Errorf("after syncs of %v the fault is %v", takes, Fault(fs))
			}
		})
	}
}
