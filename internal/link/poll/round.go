package poll

import (
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/layout"
)

const (
	// batchSize stays under the size limits that servers have by default.
	batchSize = 100
	// listings is how often a round lists a provider that keeps changing, before it makes do.
	listings = 3
)

// Fetched is an entry with its content.
type Fetched struct {
	Item
	Entry directory.Entry
}

// Provider is the server that is polled. Each call answers in full, or fails.
type Provider interface {
	List() (Listing, error)
	// LookUp returns those of the entries that are in scope. It fails if the scope is hidden.
	LookUp(items []Item) (Listing, error)
	Fetch(items []Item) ([]Fetched, error)
}

// Copy is the group's side. It matches entries by ID, and makes a change wait until its name is free.
type Copy interface {
	// List shows the changes so far, and forgets those that still wait.
	List() (Listing, error)
	Put(Fetched) error
	Remove(Item) error
}

// MassDeleteError ends a round that would delete more than half of the copy, before it has deleted anything.
type MassDeleteError struct{ Gone, Held int }

func (e *MassDeleteError) Error() string {
	return fmt.Sprintf("the provider no longer shows %d of the %d entries; nothing was deleted", e.Gone, e.Held)
}

// Round makes a copy equal to its provider.
type Round struct {
	Provider Provider
	Copy     Copy
	Now      func() time.Time
	// Doubted picks entries to fetch although they look unchanged, and Spared those not to although they differ.
	Doubted, Spared func(Item) bool
	// MassDelete is an operator's consent to losing more than half of the copy.
	MassDelete bool

	// fetched spares a second listing from doubting what the first one had fetched.
	fetched map[layout.UUID]bool
}

// Run runs the round, and returns its last listing. After an error the copy may have some of the changes.
func (r *Round) Run() (result Result, listing Listing, err error) {
	result.Began, r.fetched = r.Now(), map[layout.UUID]bool{}
	for try := 1; try <= listings && !result.Steady; try++ {
		if listing, err = r.Provider.List(); err != nil {
			return Result{}, nil, fmt.Errorf("the listing was abandoned: %w", err)
		}
		if try == 1 {
			result.Highest, result.Listed = listing.Highest(), r.Now()
		}
		if result.Steady, err = r.follow(listing, try == listings); err != nil {
			return Result{}, nil, err
		}
	}
	return result, listing, nil
}

// follow applies a listing, and reports whether the provider still agreed with it. Unless
// told to go on anyway, it takes in nothing that is newer than the deletes that it knows of.
func (r *Round) follow(listing Listing, anyway bool) (steady bool, _ error) {
	ours, err := r.Copy.List()
	if err != nil {
		return false, err
	}
	plan := Compare(listing, ours, func(item Item) bool { return !r.fetched[item.ID] && r.Doubted(item) })
	gone, overlooked, err := r.confirm(plan.Missing)
	if err != nil {
		return false, err
	}
	if steady = len(overlooked) == 0; !steady && !anyway {
		return false, nil
	}
	if 2*len(gone) > len(ours) && !r.MassDelete {
		return false, &MassDeleteError{len(gone), len(ours)}
	}
	highest := listing.Highest()
	for batch := range slices.Chunk(append(slices.DeleteFunc(plan.Fetch, r.Spared), overlooked...), batchSize) {
		entries, err := r.Provider.Fetch(batch)
		if err != nil {
			return false, err
		}
		moved := func(e Fetched) bool { return !highest.Covers(e.Version) || e.Name != listing[e.ID].Name }
		if steady = steady && len(entries) == len(batch) && !slices.ContainsFunc(entries, moved); !steady && !anyway {
			return false, nil
		}
		if err := r.apply(gone, entries); err != nil {
			return false, err
		}
		gone = nil
	}
	return steady, r.apply(gone, nil)
}

// confirm sorts the entries that a listing has left out: a rename can carry one to a page that has been read.
func (r *Round) confirm(missing []Item) (gone, overlooked []Item, _ error) {
	for batch := range slices.Chunk(missing, batchSize) {
		found, err := r.Provider.LookUp(batch)
		if err != nil {
			return nil, nil, err
		}
		for _, own := range batch {
			if item, there := found[own.ID]; there {
				overlooked = append(overlooked, item)
			} else {
				gone = append(gone, own)
			}
		}
	}
	return gone, overlooked, nil
}

// apply deletes first, which frees names for the entries.
func (r *Round) apply(gone []Item, entries []Fetched) error {
	for _, item := range gone {
		if err := r.Copy.Remove(item); err != nil {
			return err
		}
	}
	slices.SortFunc(entries, func(a, b Fetched) int { return topFirst(a.Item, b.Item) })
	for _, e := range entries {
		if err := r.Copy.Put(e); err != nil {
			return err
		}
		r.fetched[e.ID] = true
	}
	return nil
}
