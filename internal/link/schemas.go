package link

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/link/schemaexchange"
	"github.com/repnode/repnode/internal/protocol/client"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	pb "github.com/repnode/repnode/proto"
)

// schemaInterval is how often a link that persists looks at its provider's schema stamp.
const schemaInterval = 10 * time.Second

// schemas keeps the group's schema reconciled with a provider's. It is safe for concurrent use.
type schemas struct {
	mu       sync.Mutex
	exchange schemaexchange.Exchange
	notes    []string
	// stored is what the present attempt has last committed, or nil.
	stored *pb.LinkState
	// tried is the schema under which the held entries were last fetched.
	tried *schema.Schema
	// rivals holds the entries that stood in the way of held ones then, each with its CSN.
	rivals map[layout.UUID]layout.CSN
}

// groupSchema is the schemaexchange.Local of one call.
type groupSchema struct {
	ctx     context.Context
	service *service.Service
}

func (g groupSchema) Schema() (*schema.Schema, string, error) {
	view, err := g.service.View(g.ctx, service.Consistency{})
	if err != nil {
		return nil, "", err
	}
	defer view.Close()
	return view.Schema(), view.Catalog().SchemaStamp().String(), nil
}

func (g groupSchema) Extend(defs []schema.Definition) error {
	change := &pb.ConfigChange{AddSchema: catalog.Definitions(defs)}
	_, err := g.service.Apply(g.ctx, service.Transaction{Config: change}, service.Batch{Origin: "a link"})
	return err
}

func (r *runner) schema(ctx context.Context) (*schema.Schema, error) {
	s, _, err := groupSchema{ctx, r.service}.Schema()
	return s, err
}

// begin starts an attempt, and reports whether the last one stored anything.
func (s *schemas) begin() (afterSuccess bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if afterSuccess, s.stored = s.stored != nil, nil; !afterSuccess {
		s.tried = nil
	}
	return afterSuccess
}

func (r *runner) reconcile(ctx context.Context, conn *client.Conn, force bool) error {
	s := &r.schemas
	s.mu.Lock()
	defer s.mu.Unlock()
	s.exchange.Origin = "link " + r.link.Name()
	report, err := s.exchange.Reconcile(conn, groupSchema{ctx, r.service}, force)
	if password := string(r.link.Definition.Password); password != "" {
		report.Trouble = strings.ReplaceAll(report.Trouble, password, "***")
	}
	s.notes = report.Notes()
	return err
}

func (s *schemas) repnode() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.exchange.Repnode()
}

func (s *schemas) currentNotes() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.notes
}

func (s *schemas) committed(state *pb.LinkState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stored = &pb.LinkState{HeldBack: state.HeldBack, SchemaNotes: state.SchemaNotes}
}

// try notes that the held entries are fetched under a schema, and reports whether that is another than the last time.
func (s *schemas) try(now *schema.Schema) (changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed, s.tried = now != s.tried, now
	return changed
}

func (s *schemas) addRivals(rivals []layout.Version) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rivals == nil {
		s.rivals = map[layout.UUID]layout.CSN{}
	}
	for i := 0; i < len(rivals) && len(s.rivals) < 2*maxHeld; i++ {
		s.rivals[rivals[i].UUID] = rivals[i].CSN
	}
}

// watchRivals has the held entries tried again once an entry that was in their way has changed.
func (s *schemas) watchRivals(view *store.View) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for u, was := range s.rivals {
		if is, err := view.VersionOf(u); err == nil && is != was {
			s.tried, s.rivals = nil, nil
			return
		}
	}
}

// outdated reports whether a follower has notes to store or entries to try again.
func (s *schemas) outdated(now *schema.Schema) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stored != nil && (!slices.Equal(s.notes, s.stored.SchemaNotes) || len(s.stored.HeldBack) > 0 && now != s.tried)
}

// watchSchemas runs beside a follower that persists, on a connection of its own. It returns
// errAgain once the follower must start over, and nil when ctx ends.
func (r *runner) watchSchemas(ctx context.Context, url string) error {
	var conn *client.Conn
	hangUp := func() {
		if conn != nil {
			conn.Close()
			conn = nil
		}
	}
	defer hangUp()
	tick := time.NewTicker(cmp.Or(time.Duration(r.link.Definition.IntervalMicros)*time.Microsecond, schemaInterval))
	defer tick.Stop()
	for {
		view, configured, err := r.service.SettingsAsMaster(ctx, r.mastership)
		if err != nil {
			return nil // The follower ends for the same reason.
		}
		ours := view.Schema()
		r.schemas.watchRivals(view)
		if view.Close(); r.schemas.outdated(ours) {
			return errAgain
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		case <-configured:
		}
		if conn == nil {
			conn, err = client.Dial(ctx, r.link.Definition, url)
		}
		if err == nil {
			err = r.reconcile(ctx, conn, false)
		}
		if err != nil {
			// The provider may close a connection that is mostly idle. If it is down, the follower says so.
			r.logger.Debug("the schemas were not compared", "error", r.describe(url, err))
			hangUp()
		}
	}
}

// attempt connects and follows until that fails, or one round is complete in a mode that does not persist.
func (r *runner) attempt(ctx context.Context, url string) error {
	// Only from one good round to the next are the stamps trusted: after a break, the provider may be another.
	trusted := r.schemas.begin()
	if r.link.Definition.Mode != pb.LinkDefinition_MODE_PERSIST {
		return r.connect(ctx, url, !trusted)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		if err := r.watchSchemas(ctx, url); err != nil {
			cancel(err)
		}
	})
	err := r.connect(ctx, url, true)
	cancel(nil)
	if watching.Wait(); errors.Is(context.Cause(ctx), errAgain) {
		return errAgain
	}
	return err
}
