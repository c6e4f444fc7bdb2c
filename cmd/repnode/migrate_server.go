package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/link/migration"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

const (
	migrationLink = "openldap"
	// migrationPoll is the interval of that link, if the old server has no syncprov overlay.
	migrationPoll = 5 * time.Second
)

// serverOrigin is a running OpenLDAP, which a link follows.
type serverOrigin struct {
	*migrator
	link  *api.LinkDefinition
	reach *reach
}

func (o *serverOrigin) visit(ctx context.Context, each func(directory.Entry)) error {
	conn, err := client.DialAny(ctx, o.link)
	if err == nil {
		defer conn.Close()
		_, err = conn.Each(directory.Query{Base: o.settings.GetSuffix(), Attributes: migration.SurveyAttributes}, each, client.ManageDsaIT)
	}
	switch {
	case errors.Is(err, directory.ErrSizeLimit), errors.Is(err, directory.ErrTimeLimit), errors.Is(err, directory.ErrLimitExceeded):
		return fmt.Errorf("the old server limits the searches of this bind name (%s); bind as its root DN", client.Describe(o.link, err))
	case errors.Is(err, directory.ErrNoSuchEntry):
		return fmt.Errorf("the old server has no %s, or hides it from the bind name", o.settings.GetSuffix())
	case err != nil:
		return fmt.Errorf("the old server: %s", client.Describe(o.link, err))
	}
	root, _ := names.Normal(o.schema, o.plan.RootDN) // A name that does not fit is not the bind name.
	if bound, err := names.Normal(o.schema, o.link.BindDn); err != nil || bound != root || root == "" {
		say(o.cmd.ErrOrStderr(), "warning: the bind name is not the root DN: what it may not read is neither copied nor missed, so check the numbers of entries and passwords")
	}
	return nil
}

// status returns nil if there is no such link.
func (o *serverOrigin) status(ctx context.Context) (*api.LinkStatus, error) {
	status, err := o.client.Status(ctx)
	if i := slices.IndexFunc(status.GetLinks(), func(l *api.LinkStatus) bool { return l.GetName() == migrationLink }); i >= 0 {
		return status.GetLinks()[i], nil
	}
	return nil, err
}

func (o *serverOrigin) begun(ctx context.Context) (bool, error) {
	link, err := o.status(ctx)
	return link != nil, err
}

func (o *serverOrigin) copy(ctx context.Context) error {
	if !o.plan.Syncs {
		o.link.Mode, o.link.IntervalMicros = api.LinkPoll, uint64(migrationPoll.Microseconds())
	}
	change := &api.ConfigChange{AddLink: o.link}
	switch old, err := o.status(ctx); {
	case err != nil:
		return err
	case old == nil:
	case old.GetLastError() == "" && old.GetBindDn() == o.link.BindDn && slices.Equal(old.GetUrls(), o.link.Urls) && (old.GetMode() != "poll") == o.plan.Syncs:
		change = &api.ConfigChange{ResumeLink: migrationLink}
	default:
		change.RemoveLink = migrationLink
	}
	if err := configure(ctx, o.cmd, o.client, change, "link "+migrationLink+" follows the old server"); err != nil {
		return err
	}
	if err := o.awaitCopy(ctx); err != nil {
		return err
	}
	say(o.cmd.OutOrStdout(), "copied the entries")
	return nil
}

func (o *serverOrigin) follows() bool { return true }

func (o *serverOrigin) verify(ctx context.Context) error {
	link, err := o.status(ctx)
	if err != nil {
		return err
	}
	printLinkNotes(o.cmd.ErrOrStderr(), link)
	return verifyLink(ctx, o.cmd, o.client, migrationLink, int64(o.survey.Entries))
}

// awaitCopy waits for the link's first refresh, unless the link fails for longer than the timeout.
func (o *serverOrigin) awaitCopy(ctx context.Context) error {
	progress := &bar{what: "copying"}
	defer progress.clear()
	var received uint64
	for worked := time.Now(); ; {
		link, err := o.status(ctx)
		switch {
		case err != nil:
			return err
		case link == nil || link.GetState() == service.LinkPaused:
			return fmt.Errorf("link %s has been paused or removed", migrationLink)
		case !link.GetUndetermined():
			return nil
		case link.GetLastError() == "" || link.GetReceived() != received:
			worked, received = time.Now(), link.GetReceived()
		case time.Since(worked) > time.Duration(o.reach.timeout):
			return fmt.Errorf("the cluster's master cannot follow the old server: %s; it keeps trying", link.GetLastError())
		}
		progress.set(int64(received), max(int64(received), int64(o.survey.Entries)))
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (o *serverOrigin) lastSteps() []string {
	return []string{
		"Point the clients that only read, and any replica of the old server, at the cluster. It stays up to date, and takes no writes yet.",
		"Stop all writes to the old server, and compare once more: repnode link verify " + migrationLink,
		"Let the cluster take writes: repnode link remove " + migrationLink,
		"Point the other clients at the cluster, and take a backup: repnode backup FILE",
	}
}
