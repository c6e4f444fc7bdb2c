package engine_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/repnode/repnode/engine"
)

// tally is the whole state of the test's machines. Equal sums mean equal commands in the same order.
type tally struct {
	Count, Level int
	Sum          uint32
	Index        uint64
}

var errPoison = errors.New("poison")

// counter is a state machine in memory. A command's result is its number, or for "echo…" the command itself.
type counter struct {
	mu    sync.Mutex
	tally tally
	// hold, unless it is nil, is told when a snapshot is being written, which then waits for an answer.
	hold atomic.Pointer[chan struct{}]
	// frail makes it fail at "fail" and "panic".
	frail    bool
	restores atomic.Int32
}

func (c *counter) read() tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tally
}

func (c *counter) Apply(command engine.Command) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch text := string(command.Data); {
	case c.frail && text == "fail":
		return nil, errPoison
	case c.frail && text == "panic":
		panic("out of tea")
	case command.Index <= c.tally.Index || command.Level < c.tally.Level:
		return nil, fmt.Errorf("command %d of level %d comes after %+v", command.Index, command.Level, c.tally)
	}
	c.tally = tally{c.tally.Count + 1, command.Level, crc32.Update(c.tally.Sum, crc32.IEEETable, command.Data), command.Index}
	if len(command.Data) >= 4 && string(command.Data[:4]) == "echo" {
		return command.Data, nil
	}
	return fmt.Append(nil, c.tally.Count), nil
}

func (c *counter) Snapshot() func(io.Writer) error {
	captured := c.read()
	return func(w io.Writer) error {
		if hold := c.hold.Swap(nil); hold != nil {
			*hold <- struct{}{}
			<-*hold
		}
		return json.NewEncoder(w).Encode(captured)
	}
}

func (c *counter) Restore(r io.Reader) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.restores.Add(1)
	return json.NewDecoder(r).Decode(&c.tally)
}

// stored keeps a counter in pebble, in a folder below the one that it is given.
type stored struct {
	*counter
	db *pebble.DB
	// rotten makes the next Apply report damage.
	rotten atomic.Bool
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func (s *stored) Open(dir string) (_ uint64, err error) {
	if s.db, err = pebble.Open(filepath.Join(dir, "my db"), &pebble.Options{Logger: quiet{pebble.DefaultLogger}}); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tally = tally{}
	value, closer, err := s.db.Get([]byte("tally"))
	if errors.Is(err, pebble.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	err = errors.Join(json.Unmarshal(value, &s.tally), closer.Close())
	return s.tally.Index, err
}

func (s *stored) Apply(command engine.Command) ([]byte, error) {
	if s.rotten.Swap(false) {
		return nil, fmt.Errorf("%w: a page fails its checksum", engine.ErrDamaged)
	}
	result, err := s.counter.Apply(command)
	if err != nil {
		return nil, err
	}
	value, err := json.Marshal(s.read())
	return result, errors.Join(err, s.db.Set([]byte("tally"), value, pebble.NoSync))
}

func (s *stored) Sync() error  { return s.db.LogData(nil, pebble.Sync) }
func (s *stored) Close() error { return s.db.Close() }

func (s *stored) Checkpoint(dir string) error {
	return s.db.Checkpoint(filepath.Join(dir, "my db"), pebble.WithFlushedWAL())
}
