package main

import (
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// bar shows the progress of long work, if standard error is a terminal.
type bar struct {
	what  string
	bytes bool
	shown *progressbar.ProgressBar
}

func (b *bar) set(done, total int64) {
	if b.shown == nil {
		b.shown = progressbar.NewOptions64(total,
			progressbar.OptionSetDescription(b.what), progressbar.OptionShowBytes(b.bytes), progressbar.OptionShowCount(),
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetVisibility(term.IsTerminal(int(os.Stderr.Fd()))),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	}
	if b.shown.GetMax64() != total {
		b.shown.ChangeMax64(total)
	}
	_ = b.shown.Set64(done) // the work must not fail for want of a picture
}

func (b *bar) clear() {
	if b.shown != nil {
		_ = b.shown.Clear() // as above
	}
}
