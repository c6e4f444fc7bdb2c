package people

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repnode/repnode/directory"
)

// rowsAtOnce is how many rows make one transaction.
const rowsAtOnce = 2000

// Run writes the plan, which must have no faults. progress hears how many rows are done.
func (im *Import) Run(ctx context.Context, progress func(done, total int)) error {
	b := im.book
	if n := im.Count(Refuse); n > 0 {
		return invalid("%d of %d rows are bad, so nothing was written", n, len(im.People))
	}
	if im.lacksKeySchema {
		if err := b.configure(ctx, keySchema()); err != nil {
			return err
		}
	}
	if im.Count(Add) > 0 {
		if _, err := b.ensureBranch(ctx, b.People); err != nil {
			return err
		}
	}
	done, drafts := 0, make([]draft, len(im.People))
	for i, p := range im.People {
		drafts[i] = p.draft
	}
	given := givenNumbers(drafts)
	for rows := range slices.Chunk(im.People, rowsAtOnce) {
		err := im.write(ctx, rows, given, func(i int) { progress(done+i, len(im.People)) })
		if errors.Is(err, directory.ErrConditionFailed) {
			err = directory.ErrBusy.Errorf("somebody has changed one of these people meanwhile (%v)", err)
		}
		if err != nil {
			return fmt.Errorf("%w; the %d rows before line %d are done, and importing again does the rest", err, done, rows[0].Line)
		}
		done += len(rows)
	}
	return nil
}

func (im *Import) write(ctx context.Context, rows []Imported, given []uint32, progress func(row int)) error {
	var drafts []draft
	var groups []Group
	joiners := map[Group][]directory.Entry{}
	for i, p := range rows {
		if p.Action == Add || len(p.draft.Mods) > 0 {
			if err := hashPassword(ctx, &p.draft.Change); err != nil {
				return err
			}
			drafts = append(drafts, p.draft)
		}
		for _, g := range p.Joins {
			if joiners[g] = append(joiners[g], p.entry); len(joiners[g]) == 1 {
				groups = append(groups, g)
			}
		}
		progress(i)
	}
	for _, g := range groups {
		c, err := im.book.admission(ctx, g, joiners[g]...)
		if err != nil {
			return err
		}
		drafts = append(drafts, draft{Change: c})
	}
	if len(drafts) == 0 {
		return nil
	}
	return im.book.write(ctx, drafts, given...)
}
