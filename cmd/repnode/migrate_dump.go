package main

import (
	"context"
	"errors"

	"github.com/repnode/repnode/cmd/repnode/internal/load"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
)

// dumpOrigin is the output of slapcat.
type dumpOrigin struct {
	*migrator
	file    *load.File
	reading *ldifFlags
	// scanned is the file under the cluster's schema, once that has been needed.
	scanned *load.Plan
}

func (o *dumpOrigin) visit(_ context.Context, each func(directory.Entry)) error {
	plan, err := o.file.Scan(o.schema)
	if err != nil {
		return err
	}
	if !o.reading.skipUnknown && plan.Refusal() != nil {
		return plan.Refusal()
	}
	for e, err := range plan.Entries() {
		if err != nil {
			return err
		}
		each(e)
	}
	return nil
}

func (o *dumpOrigin) begun(ctx context.Context) (bool, error) {
	suffix, err := o.suffixEntry(ctx)
	if uuid := o.survey.SuffixUUID; uuid != "" {
		return suffix.Value(catalog.EntryUUID) == uuid, err
	}
	return o.settings.GetAccess() == o.plan.Rules, err
}

func (o *dumpOrigin) scan(ctx context.Context) (_ *load.Plan, err error) {
	if o.scanned == nil {
		o.scanned, err = scan(ctx, o.client, o.file)
	}
	return o.scanned, err
}

func (o *dumpOrigin) copy(ctx context.Context) error {
	plan, err := o.scan(ctx)
	if err == nil {
		err = o.reading.judge(o.cmd.ErrOrStderr(), plan)
	}
	if err != nil {
		return err
	}
	progress := &bar{what: "loading"}
	defer progress.clear()
	result, err := plan.Apply(ctx, o.client, load.Options{
		Progress: func(tried int) { progress.set(int64(tried), int64(plan.Changes)) },
		Refused: func(err error) {
			// An earlier run may have added it. If it is another entry, the comparison tells.
			if !errors.Is(err, directory.ErrEntryExists) {
				progress.clear()
				say(o.cmd.ErrOrStderr(), "%v", err)
			}
		},
	})
	if progress.clear(); err != nil {
		return err
	}
	say(o.cmd.OutOrStdout(), "added %d %s", result.Applied, plural(result.Applied, "entry", "entries"))
	return nil
}

func (o *dumpOrigin) follows() bool { return false }

func (o *dumpOrigin) verify(ctx context.Context) error {
	plan, err := o.scan(ctx)
	if err != nil {
		return err
	}
	found := &findings{cmd: o.cmd, progress: bar{what: "verifying"}, expected: int64(plan.Changes)}
	err = plan.Verify(ctx, o.client, found.take)
	if found.finish(); err != nil {
		return err
	}
	if found.different > 0 {
		return unwellf("entries that differ from the dump: %d", found.different)
	}
	say(o.cmd.OutOrStdout(), "all %d entries equal the dump's", found.compared)
	return nil
}

func (o *dumpOrigin) lastSteps() []string {
	return []string{"Point the clients at the cluster, and take a backup: repnode backup FILE", "What the old server was sent after the dump is not here: repeat it."}
}
