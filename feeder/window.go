package feeder

import (
	"slices"
	"time"

	"github.com/repnode/repnode/vlsn"
)

const (
	// fullBatch is a size at which a batch is worth its message whatever is in flight.
	fullBatch = 64 << 10
	// spacing is the round trip that earns a stream one more small batch in flight.
	spacing = time.Millisecond
)

// window keeps small batches from following each other faster than the replica can
// use them. What reaches it during a sync only waits for the next one, so the records
// are better collected here, and sent in one message when it acknowledges. A distant
// replica gets as many batches in flight as keep the line between them busy.
type window struct {
	flights []flight
	// quickest is the shortest time from a batch to its acknowledgement, or 0.
	quickest time.Duration
	full     bool
}

type flight struct {
	last vlsn.VLSN
	at   time.Duration
}

func (w *window) open() bool { return w.full || len(w.flights) <= int(w.quickest/spacing) }

func (w *window) sent(now time.Duration, records []vlsn.Record) {
	if len(records) == 0 {
		return
	}
	size := 0
	for _, record := range records {
		size += record.Size()
	}
	w.flights, w.full = append(w.flights, flight{records[len(records)-1].VLSN, now}), size >= fullBatch
}

func (w *window) acknowledged(now time.Duration, synced vlsn.VLSN) {
	w.flights = slices.DeleteFunc(w.flights, func(f flight) bool {
		if took := now - f.at; f.last <= synced && (w.quickest == 0 || took < w.quickest) {
			w.quickest = took
		}
		return f.last <= synced
	})
}
