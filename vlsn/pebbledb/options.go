// Package pebbledb holds what the log and the store both need of pebble: common
// options, and a file system that turns a failing disk into an error.
//
// Left alone, pebble panics or retries for ever when a write fails. Under these
// options the first failure freezes the files instead, as a power cut would, and
// is reported once. So every commit, flush and checkpoint must be followed by
// Fault before its result is believed. Start at Options.
package pebbledb

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
)

// ErrDamaged marks stored bytes that are not the ones that were written.
var ErrDamaged = errors.New("stored data is damaged")

// Classify marks with ErrDamaged pebble's corruption errors, and reads that the disk could not answer.
func Classify(err error) error {
	if err == nil || errors.Is(err, ErrDamaged) || !pebble.IsCorruptionError(err) && !errors.Is(err, syscall.EIO) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

// ClassifyOpen is Classify for the error of opening a database. There pebble leaves a missing file,
// and most faults of its manifest and options, unmarked; so all is damage but the system's own refusals.
func ClassifyOpen(err error) error {
	_, refused := errors.AsType[syscall.Errno](err)
	if err = Classify(err); err == nil || errors.Is(err, ErrDamaged) || refused && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

// Options returns the options that every database starts from. A nil fs is the
// real disk. onFault, which may be nil, hears of failed writes, damage and
// background errors, from any goroutine; it must not block or call into pebble.
func Options(fs vfs.FS, logger hclog.Logger, onFault func(error)) *pebble.Options {
	if logger == nil {
		logger = hclog.NewNullLogger()
	}
	if onFault == nil {
		onFault = func(error) {}
	}
	if fs == nil {
		fs = Disk()
	}
	if _, guarded := fs.(*guard); !guarded {
		fs = Guard(fs, onFault)
	}
	options := &pebble.Options{
		FS: fs,
		// Pinned, so that upgrading pebble never changes the stored format. This
		// version can tell damage inside a write-ahead log from a torn tail.
		FormatMajorVersion: pebble.FormatTableFormatV6,
		Logger:             pebbleLogger{logger},
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) {
					onFault(Classify(err))
				}
			},
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				onFault(fmt.Errorf("%w: %s: %w", ErrDamaged, info.Path, info.Details))
			},
		},
	}
	options.Experimental.SpanPolicyFunc = byFirstByte
	return options
}

// byFirstByte gives each space of keys files of its own. Most keys only ever rise within
// their space, so a new file then overlaps no older one, and no compaction rewrites either.
func byFirstByte(first []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	if first[0] < 0xff {
		end = []byte{first[0] + 1}
	}
	return pebble.SpanPolicy{}, end, nil
}

type pebbleLogger struct{ to hclog.Logger }

func (l pebbleLogger) Infof(format string, args ...any) {
	if l.to.IsTrace() {
		l.to.Trace(fmt.Sprintf(format, args...))
	}
}

func (l pebbleLogger) Errorf(format string, args ...any) { l.to.Debug(fmt.Sprintf(format, args...)) }

// Fatalf is reached only when pebble finds its own invariants broken.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	panic(fmt.Sprintf("pebble: "+format, args...))
}
