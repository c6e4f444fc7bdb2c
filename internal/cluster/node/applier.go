package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	applyBytes = 1 << 20
	// applyEvery paces a store that nobody waits for: a batch of many records costs
	// little more than a batch of one.
	applyEvery = 25 * time.Millisecond
)

// applier moves records from the log to the store.
type applier struct {
	// turn is held by whoever applies, replaces or freezes the store.
	turn chan struct{}
	// available is the highest record that is both durable and synced here.
	available watermark[vlsn.VLSN]
	applied   watermark[vlsn.VLSN]
}

func newApplier(d *disk) *applier {
	a := &applier{turn: make(chan struct{}, 1)}
	a.applied.wanted = newSignal()
	a.applied.raise(d.currentStore().Applied().VLSN)
	return a
}

func (a *applier) acquire(ctx context.Context) error {
	select {
	case a.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (a *applier) release() { <-a.turn }

func (n *Node) runApplier(d *disk) {
	a, ctx := n.applier, d.ctx
	for a.available.wait(ctx, nil, a.applied.load()+1) && ctx.Err() == nil && a.acquire(ctx) == nil {
		target := a.available.load()
		d.failed(a.applyNext(d, target))
		if a.release(); a.applied.load() >= target && !a.applied.awaited() {
			select {
			case <-time.After(applyEvery):
			case <-a.applied.wanted:
			case <-ctx.Done():
			}
		}
	}
}

func (a *applier) applyNext(d *disk, upTo vlsn.VLSN) error {
	if _, witness := d.currentStore().(noStore); witness {
		a.applied.raise(upTo)
		return nil
	}
	err := d.applyNext(upTo)
	if err == nil {
		a.applied.raise(d.currentStore().Applied().VLSN)
	}
	return err
}

// replay brings the store up to the stored durable VLSN, before any read is served.
func (d *disk) replay() (err error) {
	if err := load(d.currentStore()); err != nil {
		return storeFault{err}
	}
	// What was applied is durable, whether or not the log has stored that.
	if loader, is := d.currentStore().(Loader); is {
		if last := d.log.Last().VLSN; loader.Held() > last {
			return fmt.Errorf("%w: the state is at VLSN %d, and the log ends at %d", errLogWentBack, loader.Held(), last)
		}
		d.log.SetDurable(loader.Held())
	}
	for err == nil && d.currentStore().Applied().VLSN < d.log.Durable() {
		err = d.applyNext(d.log.Durable())
	}
	return err
}

// applyNext applies one batch of the records up to a VLSN.
func (d *disk) applyNext(upTo vlsn.VLSN) error {
	store := d.currentStore()
	from := store.Applied().VLSN + 1
	if from > upTo {
		return nil
	}
	records, err := d.log.Read(from, upTo, applyBytes)
	for _, record := range records {
		if record.Kind == vlsn.Membership && err == nil {
			err = d.folder.RaiseFormat(formatFor(folder.Identity{}, record.Payload))
		}
	}
	if err == nil {
		if err = store.Apply(records); err != nil {
			err = storeFault{err}
		}
	}
	if fault := pebbledb.Fault(d.guarded); fault != nil {
		return fault
	} else if err != nil {
		return fmt.Errorf("apply from record %d: %w", from, err)
	}
	return nil
}

// Applied returns the VLSN that the store has reached.
func (n *Node) Applied() vlsn.VLSN { return n.applier.applied.load() }

// WaitApplied waits until the store has reached a VLSN.
func (n *Node) WaitApplied(ctx context.Context, v vlsn.VLSN) error {
	if n.applier.applied.wait(ctx, n.ctx.Done(), v) {
		return nil
	}
	return n.whyNot(ctx)
}

// whyNot explains a wait that was cut short.
func (n *Node) whyNot(ctx context.Context) error {
	if err := n.Err(); err != nil {
		return err
	}
	return ctx.Err()
}

// ReadApplied returns applied records from a VLSN on, waiting for the first.
func (n *Node) ReadApplied(ctx context.Context, from vlsn.VLSN) ([]vlsn.Record, error) {
	if n.Witness() {
		return nil, ErrWitness
	}
	if err := n.WaitApplied(ctx, from); err != nil {
		return nil, err
	}
	if err := n.enlist(); err != nil {
		return nil, err
	}
	defer n.workers.Done()
	d := n.disk()
	records, err := d.log.Read(from, n.Applied(), batchBytes)
	if errors.Is(err, pebbledb.ErrDamaged) {
		d.failed(err)
	}
	if err != nil {
		return nil, cmp.Or(d.unusable(), err)
	}
	return records, nil
}

// AtVLSN holds the store still, asks choose for a VLSN at or above the applied one,
// and calls look with the store at exactly that VLSN. It lets members be compared
// while writes go on. Nothing else is applied meanwhile, so ctx must be short.
func (n *Node) AtVLSN(ctx context.Context, choose func(applied vlsn.VLSN) (vlsn.VLSN, error), look func(Store) error) error {
	if n.Witness() {
		return ErrWitness
	}
	if err := n.enlist(); err != nil {
		return err
	}
	defer n.workers.Done()
	a := n.applier
	if err := a.acquire(ctx); err != nil {
		return err
	}
	defer a.release()
	d := n.disk()
	if err := d.unusable(); err != nil {
		return err
	}
	target, err := choose(a.applied.load())
	if err != nil {
		return err
	}
	if target < a.applied.load() || !a.available.wait(ctx, n.ctx.Done(), target) {
		return fmt.Errorf("cannot reach VLSN %d from %d", target, a.applied.load())
	}
	for a.applied.load() < target {
		if err := a.applyNext(d, target); err != nil {
			d.failed(err)
			return err
		}
	}
	return look(n.Store())
}
