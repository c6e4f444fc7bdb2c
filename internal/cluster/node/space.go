package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/vlsn"
)

// A node leaves a floor of free space, and acts by how much more there is:
//
//	under twice the floor    it trims its log below KeepLog
//	under 1.5 times          it compacts its store, which puts off what makes it grow in the background
//	under the floor          it is full: as master it takes only transactions that free space
//	under half the floor     as a replica it stops following
//
// The gap between the last two holds what was on its way when the master learned of it.
const (
	// defaultMinFree is room for the store's largest compaction. A small store's is no larger than the store.
	defaultMinFree = 256 << 20
	// reserveFile is enough to start, flush the store and trim.
	reserveFile = 16 << 20
	// leastLog is what stays of the log however full the disk is, so that replicas can follow.
	leastLog = 1 << 20
	// copies is how often a record may be on the disk: in pebble's write-ahead log, in a table, and in the store.
	copies = 3
)

var (
	// ErrDiskFull says that nothing was written, for want of disk space.
	ErrDiskFull = errors.New("too little disk space is left")
	errNoRoom   = errors.New("the disk has no room for it")
)

// Space is how full a node's disk is. It is zero if the file system cannot tell.
type Space struct {
	Free, Total int64
	// Floor is the free space below which writes are refused.
	Floor int64
}

// Full reports whether writes are refused.
func (s Space) Full() bool { return s.Free < s.Floor }

func (s Space) tight() bool { return s.Free < 3*s.Floor/2 }

func (s Space) reserve() int64 { return min(reserveFile, s.Total/8) }

// Low reports whether it is time to warn, which is before the log is cut short.
func (s Space) Low() bool { return s.Free < max(5*s.Floor/2, min(s.Total/10, 16*s.Floor)) }

// space is what writers share with the upkeep, which alone measures.
type space struct {
	latest atomic.Pointer[Space]
	// budget is how many more bytes may be appended before the disk is measured again.
	budget atomic.Int64
	// need is the room that the largest of the waiting writes takes, and awaited what a paused replica waits for.
	need, awaited atomic.Int64
	wanted        signal
	measures      watermark[uint64]

	// compacting and compacted say whether the store is being compacted, and at which VLSN it last was.
	compacting atomic.Bool
	compacted  vlsn.VLSN
	// rested is when the next compaction may begin. It belongs to the current one, if there is one.
	rested time.Time
}

func (s *space) init() {
	s.wanted = newSignal()
	s.latest.Store(new(Space))
}

// claim reports whether records of some size leave a share of the floor, such as 2 for half of it.
// A writer that outruns the measuring waits for it, and so for the trimming that makes room.
func (s *space) claim(ctx context.Context, stop <-chan struct{}, size int, share int64) bool {
	need := copies * int64(size)
	if s.budget.Add(-need) < 0 {
		s.need.Store(max(s.need.Load(), need))
		// The measure that is under way may have begun before this claim.
		for next, last := s.measures.load()+1, s.measures.load()+2; next <= last; next++ {
			if s.wanted.set(); !s.measures.wait(ctx, stop, next) || s.fits(need, share) {
				break
			}
		}
	}
	return s.fits(need, share)
}

func (s *space) fits(need, share int64) bool {
	now := s.latest.Load()
	return now.Total == 0 || now.Free-need >= now.Floor/share
}

// spares reports whether records of some size, which free space, may go below the floor meanwhile. They may
// take half of what is left there, as which a master counts no more than the floor: other disks may be fuller.
func (s *space) spares(size int, asMaster bool) bool {
	now := s.latest.Load()
	left := max(now.Floor, reserveFile)
	if now.Total > 0 && (now.Free < left || !asMaster) {
		left = now.Free
	}
	return copies*int64(size) <= left/2
}

// Space returns how full the disk was at the last look.
func (n *Node) Space() Space { return *n.space.latest.Load() }

// Cramped reports whether trimming the log has not made room enough: on this disk, or on those that a master cannot do without.
func (n *Node) Cramped() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.Space().tight() || len(n.core.ShortOfSpace()) > 0
}

// measure returns the disk's space, for a store of the given size.
func (n *Node) measure(store int64) Space {
	usage, err := n.folder.FS.GetDiskUsage(n.folder.Dir)
	if err != nil || usage.TotalBytes == 0 {
		return Space{}
	}
	total := int64(min(usage.TotalBytes, math.MaxInt64))
	floor := max(cmp.Or(n.config.MinFree, min(defaultMinFree, total/4)), min(store, defaultMinFree))
	return Space{Free: int64(min(usage.AvailBytes, math.MaxInt64)), Total: total, Floor: floor}
}

// tendSpace measures the disk, makes room if that is needed, and tells the core and the waiting writers.
func (n *Node) tendSpace(d *disk) (err error) {
	s, store := &n.space, d.currentStore().Size()
	now, need := n.measure(store), s.need.Swap(0)
	if now.Total > 0 {
		now, err = n.trimForRoom(d, n.tendReserve(now, store), store, need)
	}
	d.currentStore().HoldGrowth(now.tight())
	if before := s.latest.Swap(&now); now.Full() != before.Full() || s.awaited.Load() > 0 {
		n.step(func(at time.Duration) { n.announce(at, *before, now) })
	}
	if s.budget.Store(max(now.Free-now.Floor, 1<<20)); now.Total == 0 {
		s.budget.Store(math.MaxInt64)
	}
	s.measures.raise(s.measures.load() + 1)
	if now.tight() && now.Free >= min(store, defaultMinFree)/2 {
		n.compact(d, now.Full())
	}
	return err
}

// compact starts a compaction of the store if that has changed, since deletes free nothing until then.
// Unless it is urgent, compactions take no more than a tenth of the time.
func (n *Node) compact(d *disk, urgent bool) {
	s, applied, began := &n.space, n.Applied(), time.Now()
	if s.compacting.Load() || applied <= s.compacted || !urgent && began.Before(s.rested) {
		return
	}
	s.compacted = applied
	s.compacting.Store(true)
	d.workers.Go(func() {
		defer s.compacting.Store(false)
		_ = d.currentStore().Compact(d.ctx) // The store reports its own faults, and a restore may close it.
		s.rested = began.Add(10 * time.Since(began))
	})
}

// tendReserve gives the reserve up or takes it again, and returns the space after that.
func (n *Node) tendReserve(now Space, store int64) Space {
	if now.Free < now.reserve() {
		n.folder.Reserve.MakeRoom()
		return n.measure(store)
	}
	n.retakeReserve(now)
	return now
}

// retakeReserve takes the reserve if the disk can spare it.
func (n *Node) retakeReserve(now Space) {
	if size := now.reserve(); now.Free-size > max(2*size, min(now.Floor, defaultMinFree)) {
		_ = n.folder.Reserve.Hold(size) // A file system that cannot set space aside does without.
	}
}

// trimForRoom trims the log if the disk is near its floor, and returns the space after that.
func (n *Node) trimForRoom(d *disk, now Space, store, need int64) (Space, error) {
	size := d.log.Size()
	short := 2*now.Floor + need - now.Free
	if short <= 0 {
		return now, nil
	}
	forReplicas := short < now.Floor/2
	if err := n.trim(d, n.Applied(), max(leastLog, min(size-short, size*3/4)), forReplicas); err != nil {
		return now, err
	}
	// pebble deletes files in the background. Until it has, the disk looks fuller than it is.
	freed, after := size-d.log.Size(), now
	for giveUp := time.Now().Add(upkeepEvery / 2); freed > leastLog && after.Free < now.Free+freed/2 && time.Now().Before(giveUp); {
		time.Sleep(5 * time.Millisecond)
		after = n.measure(store)
	}
	return after, nil
}

// announce is called under n.mu.
func (n *Node) announce(at time.Duration, before, now Space) {
	if now.Full() != before.Full() {
		text := "the disk has room again"
		if now.Full() {
			text = fmt.Sprintf("the disk is full: %s are free, and %s must stay so", inUnits(now.Free), inUnits(now.Floor))
		}
		n.record(core.Event{Kind: core.EventDisk, Text: text})
		n.core.SetFull(at, now.Full())
	}
	if need := n.space.awaited.Load(); need > 0 && n.space.fits(need, 2) {
		n.space.awaited.Store(0)
		n.core.Resume(at)
	}
}

func inUnits(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// checkRoom refuses a master's transaction that its own disk, or those of a majority, cannot take. It is called under n.mu.
func (n *Node) checkRoom(fits bool, payload []byte) error {
	short := strings.Join(n.core.ShortOfSpace(), ", ")
	if fits && short == "" || n.role.Mastership == nil {
		return nil
	}
	switch frees := n.config.Machine.Frees(payload); {
	case frees && n.space.spares(len(payload), true):
		return nil
	case frees || short == "":
		return fmt.Errorf("%w on %s for a transaction of %s; split it, or make room there", ErrDiskFull, cmp.Or(short, n.core.Self.Name), inUnits(int64(len(payload))))
	}
	if n.config.Offer.Application.Name != "" {
		return fmt.Errorf("%w on %s; make room there, and writes resume by themselves", ErrDiskFull, short)
	}
	return fmt.Errorf("%w on %s, so only deletes are taken; make room there, and writes resume by themselves", ErrDiskFull, short)
}

// roomToFollow reports whether a replica may append records. If not, it pauses until it may.
func (n *Node) roomToFollow(ctx context.Context, records []vlsn.Record) bool {
	size := 0
	for _, record := range records {
		size += record.Size()
	}
	grows := func(r vlsn.Record) bool { return r.Kind == vlsn.Transaction && !n.config.Machine.Frees(r.Payload) }
	if size == 0 || n.space.claim(ctx, nil, size, 2) || n.space.spares(size, false) && !slices.ContainsFunc(records, grows) {
		return true
	}
	if ctx.Err() == nil {
		n.step(func(now time.Duration) { n.pause(now, copies*int64(size)) })
	}
	return false
}

// pause stops following until there is room for so many bytes. It is called under n.mu.
func (n *Node) pause(now time.Duration, need int64) {
	n.record(core.Event{Kind: core.EventDisk, Text: "the disk has no room for what the master has, so this node waits for some"})
	n.space.awaited.Store(max(need, 1))
	n.core.Pause(now)
}
