package link

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/linked/merge"
	pb "github.com/repnode/repnode/proto"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 15 * time.Second
)

// errAgain ends an attempt that has stored a reason to refresh once more.
var errAgain = errors.New("another refresh is needed")

// runner keeps one link going.
type runner struct {
	service    *service.Service
	mastership *node.Mastership
	link       *catalog.Link
	logger     hclog.Logger
	report     *service.LinkReport
	schemas    schemas
	polled     polled
	dangling   dangling
	logging    sync.Mutex
}

// backOff returns how long to wait after a number of failures in a row. The waits differ
// by chance, so that the consumers of a provider that returns do not all come at once.
func backOff(failures int) time.Duration {
	wait := min(firstRetry<<min(failures/2, 16), lastRetry)
	return wait/2 + rand.N(wait/2)
}

func (r *runner) run(ctx context.Context) {
	def := r.link.Definition
	for next, failures := 0, 0; ; {
		url, began := def.Urls[next%len(def.Urls)], time.Now()
		err := r.attempt(ctx, url)
		// A link that keeps asking for another refresh must slow down too, although each one works.
		if err == nil || r.report.Following() && (!errors.Is(err, errAgain) || time.Since(began) > lastRetry) {
			failures = 0
		}
		wait := backOff(failures / len(def.Urls))
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			r.report.Rest()
			wait = r.link.Interval()
		case errors.Is(err, errAgain), errors.Is(err, merge.ErrLinkChanged):
			r.report.Refresh()
			failures++
		default:
			if text := r.describe(url, err); r.report.Fail(text) {
				r.logger.Warn("the link does not work, and will keep trying", "error", text)
			}
			next, failures = next+1, failures+1
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
	}
}

// explainRefusal says what to do about a search that the provider would not answer in full.
func (r *runner) explainRefusal(err error) error {
	switch {
	case errors.Is(err, directory.ErrSizeLimit), errors.Is(err, directory.ErrTimeLimit), errors.Is(err, directory.ErrLimitExceeded):
		return fmt.Errorf("%w; nothing was deleted, but the bind name needs higher limits at the provider", err)
	case errors.Is(err, directory.ErrNoSuchEntry), errors.Is(err, directory.ErrInsufficientAccess):
		return fmt.Errorf("the provider has no %s, or hides it from the bind name; nothing was deleted", r.link.Definition.Base)
	}
	return err
}

func (r *runner) describe(url string, err error) string {
	return url + ": " + client.Describe(r.link.Definition, err)
}

// connect reconciles the schemas, whatever their stamps if it is forced to, and then follows or polls.
func (r *runner) connect(ctx context.Context, url string, force bool) error {
	def := r.link.Definition
	dial := func() (*client.Conn, error) { return client.Dial(ctx, def, url) }
	conn, err := dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := r.reconcile(ctx, conn, force); err != nil {
		return err
	}
	a, err := r.newApplier(ctx)
	if err != nil {
		return err
	}
	if a.dial = dial; def.Mode == pb.LinkDefinition_MODE_POLL {
		return a.poll(ctx, conn)
	}
	fetch := &fetcher{applier: a}
	defer fetch.close()
	return (&follower{applier: a, conn: conn, fetch: fetch}).follow(ctx)
}
