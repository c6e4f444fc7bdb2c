package history

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// Filter chooses the transactions after one record, up to and including another.
type Filter struct {
	After, Through vlsn.VLSN
	// By, unless it is "", is the author: a DN, a uid or a cn.
	By string
	// Base, unless it is "", is the DN of a subtree in which the transaction has changed an entry.
	Base string
}

// chooser is a Filter with its names in normal form.
type chooser struct {
	Reader
	Filter
	// author is the last that was looked at, and chosen whether it is By.
	author string
	chosen bool
}

func (r Reader) chooser(ctx context.Context, f Filter) (_ *chooser, err error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	if admin, _ := directory.ParseDN(r.Catalog.Administrator()); len(admin) > 0 && strings.EqualFold(admin.RDN()[0].Value, f.By) {
		f.By = admin.String() // The administrator needs no entry.
	} else if f.By != "" {
		if f.By, err = r.DNOf(ctx, f.By); err != nil {
			return nil, err
		}
	}
	var errBase error
	f.By, err = r.Catalog.Normal(f.By)
	f.Base, errBase = r.Catalog.Normal(f.Base)
	if f.Base != "" && r.Catalog.Path(f.Base) == nil {
		errBase = directory.ErrNoSuchEntry.Errorf("the base is outside the suffix %s", r.Catalog.Suffix())
	}
	return &chooser{Reader: r, Filter: f}, cmp.Or(err, errBase)
}

func (c *chooser) normal(dn string) string {
	name, _ := c.Catalog.ParseName(dn) // A name that the schema no longer knows is nowhere.
	return name.Normal
}

func (c *chooser) byAuthor(step *layout.Step) bool {
	if c.By != "" && step.Author != c.author {
		c.author, c.chosen = step.Author, c.normal(step.Author) == c.By
	}
	return c.By == "" || c.chosen
}

func (c *chooser) inBase(step *layout.Step) bool {
	if c.Base == "" {
		return true
	}
	return slices.ContainsFunc([]string{step.DN, step.NewDN}, func(dn string) bool { return dn != "" && names.Within(c.normal(dn), c.Base) })
}

// Chosen yields the steps of the transactions that f chooses, oldest first.
func (r Reader) Chosen(ctx context.Context, f Filter) iter.Seq2[*layout.Step, error] {
	return func(yield func(*layout.Step, error) bool) {
		c, err := r.chooser(ctx, f)
		if err != nil {
			yield(nil, err)
			return
		}
		// judged is the last transaction whose place is known, and within says what that is.
		var judged vlsn.VLSN
		var within bool
		for step, err := range r.Oldest(ctx, f.After, f.Through) {
			if err == nil && !c.byAuthor(step) {
				continue
			}
			if err == nil && step.At.VLSN != judged {
				if judged, within = step.At.VLSN, c.inBase(step); !within {
					within, err = c.touchesBase(ctx, judged)
				}
			}
			if (within || err != nil) && (!yield(step, err) || err != nil) {
				return
			}
		}
	}
}

func (c *chooser) touchesBase(ctx context.Context, txn vlsn.VLSN) (bool, error) {
	for step, err := range c.Oldest(ctx, txn-1, txn) {
		if err != nil || c.inBase(step) {
			return err == nil, err
		}
	}
	return false, nil
}

// ChosenOf is Chosen for the steps of some entries alone.
func (r Reader) ChosenOf(ctx context.Context, f Filter, holders []Holder) iter.Seq2[*layout.Step, error] {
	return func(yield func(*layout.Step, error) bool) {
		c, err := r.chooser(ctx, f)
		var places []layout.StepID
		if err == nil {
			places, err = r.placesOf(ctx, holders, f.After, f.Through)
		}
		if err != nil {
			yield(nil, err)
			return
		}
		for step, err := range fetch(ctx, r.KV, given(places)) {
			if (err != nil || c.byAuthor(step) && c.inBase(step)) && !yield(step, err) {
				return
			}
		}
	}
}

// NewestOf yields the steps of some entries up to and including a record, newest first.
func (r Reader) NewestOf(ctx context.Context, holders []Holder, through vlsn.VLSN) iter.Seq2[*layout.Step, error] {
	places, err := r.placesOf(ctx, holders, 0, through)
	if slices.Reverse(places); err != nil {
		return func(yield func(*layout.Step, error) bool) { yield(nil, err) }
	}
	return fetch(ctx, r.KV, given(places))
}

// placesOf lists in order the steps that some entries have after one record, up to and including another.
func (r Reader) placesOf(ctx context.Context, holders []Holder, after, through vlsn.VLSN) (places []layout.StepID, _ error) {
	for _, h := range holders {
		own, err := placesOf(ctx, r.Tree, h.UUID, r.kept(layout.StepID{VLSN: after + 1}))
		if places = append(places, own...); err != nil {
			return nil, err
		}
	}
	places = slices.DeleteFunc(places, func(at layout.StepID) bool { return at.VLSN > through })
	slices.SortFunc(places, layout.StepID.Compare)
	return slices.Compact(places), nil
}

// Forgettable returns the entries whose past goes with that of a name, and the number of their steps: the one that has
// the name, those that were deleted under it, and what was deleted below those. One that lives on under another name counts only if it is alone.
func (r Reader) Forgettable(ctx context.Context, name string) (_ []Holder, steps int, _ error) {
	if err := r.Check(); err != nil {
		return nil, 0, err
	}
	holders, err := r.Holders(ctx, name)
	if len(holders) > 1 {
		dns := dnsOf(holders)
		if holders = slices.DeleteFunc(holders, func(h Holder) bool { return h.ID != layout.Root && !h.Present }); len(holders) == 0 {
			_, err = sole(name, dns)
		}
	}
	for i := 0; i < len(holders) && err == nil; i++ {
		var below []Holder
		var parent bool
		if h := holders[i]; h.ID == layout.Root {
			below, err = r.DeletedBelow(ctx, h.UUID)
		} else if parent, err = r.HasChildren(h.ID); parent {
			err = &directory.Error{Code: directory.ErrNotLeaf, DN: h.DN, Message: "the entry has children, which would be missing from every read of the past"}
		}
		holders = append(holders, below...)
	}
	if err != nil {
		return nil, 0, err
	}
	places, err := r.placesOf(ctx, holders, 0, r.Head.Position.VLSN)
	return holders, len(places), err
}
