package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"

	"golang.org/x/sync/semaphore"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
)

// chunk is records that have been read ahead, and their size.
type chunk struct {
	records []ldif.Record
	bytes   int64
}

const chunkRecords = 128

// room is the share of the read-ahead that a chunk takes.
func (c chunk) room() int64 { return min(c.bytes, batchBytes) }

// records yields the file's records. A goroutine reads about a batch ahead while the caller works or waits.
func (f *File) records() iter.Seq2[ldif.Record, error] {
	return func(yield func(ldif.Record, error) bool) {
		ctx, stop := context.WithCancel(context.Background())
		chunks, room := make(chan chunk, largestBatch/chunkRecords), semaphore.NewWeighted(batchBytes)
		var failure error
		go func() {
			defer close(chunks)
			failure = f.read(func(c chunk) bool {
				if room.Acquire(ctx, c.room()) != nil {
					return false
				}
				chunks <- c
				return true
			})
		}()
		defer func() {
			stop()
			for range chunks { //nolint:revive // This waits for the goroutine.
			}
		}()
		for c := range chunks {
			room.Release(c.room())
			for _, record := range c.records {
				if !yield(record, nil) {
					return
				}
			}
		}
		if failure != nil {
			yield(ldif.Record{}, failure)
		}
	}
}

// read hands the file to take in chunks, until that reports false.
func (f *File) read(take func(chunk) bool) error {
	_, err := f.content.Seek(0, io.SeekStart)
	var reader *ldif.Reader
	if err == nil {
		reader, err = ldif.NewReader(f.content, f.options)
	}
	for err == nil {
		c := chunk{records: make([]ldif.Record, 0, chunkRecords)}
		for len(c.records) < chunkRecords && c.bytes < batchBytes/8 && err == nil {
			var record ldif.Record
			if record, err = reader.Next(); err == nil {
				c.records, c.bytes = append(c.records, record), c.bytes+int64(sizeOf(record.Change))
			}
		}
		if !take(c) || errors.Is(err, io.EOF) {
			return nil
		}
	}
	switch {
	case errors.Is(err, ldif.ErrEncoding):
		return fmt.Errorf("%w; name the file's code page with --encoding, such as windows-1252", err)
	case errors.Is(err, ldif.ErrURL):
		return fmt.Errorf("%w; --allow-urls allows it", err)
	}
	return err
}

func sizeOf(c directory.Change) int {
	size := len(c.DN)
	for attribute := range attributes(c) {
		for _, value := range attribute.Values {
			size += len(attribute.Name) + len(value)
		}
	}
	return size
}
