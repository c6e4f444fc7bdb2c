package ldap

import (
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/internal/protocol/wire"
)

// flushSize is how much of its responses an operation collects before it writes.
const flushSize = 32 << 10

// partSize is how much of one response it collects.
const partSize = 2 * flushSize

var buffers = sync.Pool{New: func() any { return new(wire.Buffer) }}

func recycle(b *wire.Buffer) {
	if *b = (*b)[:0]; cap(*b) <= 2*partSize {
		buffers.Put(b)
	}
}

// epoch lets a monotonic time fit in an integer.
var epoch = time.Now()

// output is the sending half of a connection. It has no queue: a client that does
// not read blocks its own operations, and nothing else.
type output struct {
	mu sync.Mutex
	to io.Writer
	// waiting is when, after epoch, the write in progress began, or 0.
	waiting atomic.Int64
}

// write sends whole messages, unmixed with those of other operations.
func (o *output) write(messages []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.writeLocked(messages)
}

func (o *output) writeLocked(messages []byte) error {
	defer o.waiting.Store(0)
	// In parts, so that a slow client with a large entry shows progress.
	for part := range slices.Chunk(messages, 4*flushSize) {
		o.waiting.Store(int64(time.Since(epoch)))
		if _, err := o.to.Write(part); err != nil {
			return err
		}
	}
	return nil
}

func (o *output) switchTo(w io.Writer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.to = w
}

// stalledFor returns how long the client has been taking nothing of what is ready for it.
func (o *output) stalledFor() time.Duration {
	if since := o.waiting.Load(); since != 0 {
		return time.Since(epoch) - time.Duration(since)
	}
	return 0
}
