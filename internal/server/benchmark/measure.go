package benchmark

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
)

// deleteBatch keeps each transaction of the clean-up short, so that it delays nobody for long.
const deleteBatch = 500

// Options say how to load a group.
type Options struct {
	// Workers is how many write at once, and then how many search.
	Workers int
	// Duration is the length of each of the three runs.
	Duration time.Duration
	Ack      node.Ack
	// Progress hears of each step as it begins.
	Progress func(step string)
}

// Figures are what Measure found.
type Figures struct {
	Writes, LocalSearches, LinearizableSearches Result
}

// Measure adds entries to a group below a scratch entry of its own, and searches for
// them. It removes them again, also after an error or the end of ctx.
func Measure(ctx context.Context, client *api.Client, options Options) (_ Figures, err error) {
	settings, err := client.Settings(ctx)
	if err != nil {
		return Figures{}, err
	}
	name := "repnode-bench-" + strings.ToLower(rand.Text()[:12])
	s := &scratch{client: client, dn: "ou=" + name + "," + settings.GetSuffix()}
	// A write that is abandoned in flight could land after the clean-up. The client bounds each call.
	steady := context.WithoutCancel(ctx)
	err = s.write(steady, node.AckMajority, directory.Add(s.dn, directory.Attr("objectClass", "organizationalUnit"), directory.Attr("ou", name)))
	if errors.Is(err, directory.ErrNoSuchEntry) {
		return Figures{}, fmt.Errorf("the suffix entry %s does not exist; add it first, with `repnode apply`", settings.GetSuffix())
	} else if err != nil {
		return Figures{}, fmt.Errorf("add %s: %w", s.dn, err)
	}
	defer func() {
		options.Progress("removing " + s.dn)
		if failure := s.remove(steady); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s is left behind, for you to delete: %w", s.dn, failure))
		}
	}()
	return s.measure(ctx, options)
}

// scratch is the subtree that a measurement owns.
type scratch struct {
	client *api.Client
	dn     string
}

func (s *scratch) measure(ctx context.Context, options Options) (f Figures, err error) {
	steady := context.WithoutCancel(ctx)
	var people atomic.Uint32
	options.Progress("writing below " + s.dn)
	f.Writes, err = Drive(ctx, options.Workers, options.Duration, func(int) error {
		return s.write(steady, options.Ack, Person(s.dn, people.Add(1)-1))
	})
	if err != nil {
		return f, err
	}
	// Writes acknowledged below a majority are readable only once a later one is durable.
	if err := s.write(steady, node.AckMajority, Person(s.dn, people.Add(1)-1)); err != nil {
		return f, err
	}
	search := func(consistency service.Consistency) (Result, error) {
		return Drive(ctx, options.Workers, options.Duration, func(int) error {
			return Find(ctx, s.client, s.dn, mathrand.Uint32N(people.Load()), consistency)
		})
	}
	options.Progress("searching locally")
	if f.LocalSearches, err = search(service.Consistency{}); err != nil {
		return f, err
	}
	options.Progress("searching linearizably")
	f.LinearizableSearches, err = search(service.Consistency{Linearizable: true})
	return f, err
}

func (s *scratch) write(ctx context.Context, ack node.Ack, changes ...directory.Change) error {
	_, err := service.Single(s.client.Write(ctx, service.Batch{Ack: ack, Transactions: []service.Transaction{{Changes: changes}}}))
	return err
}

func (s *scratch) remove(ctx context.Context) error {
	var batch []directory.Change
	children := directory.Query{Base: s.dn, Scope: directory.ScopeOne, Attributes: []string{"1.1"}}
	for entry, err := range s.client.Search(ctx, children, service.Consistency{Linearizable: true}) {
		if err != nil {
			return err
		}
		if batch = append(batch, directory.Delete(entry.DN)); len(batch) == deleteBatch {
			if err := s.write(ctx, node.AckMajority, batch...); err != nil {
				return err
			}
			batch = nil
		}
	}
	// This takes the last part of a batch along, and whatever was not durable when the search began.
	top := directory.Delete(s.dn)
	top.Subtree = true
	return s.write(ctx, node.AckMajority, top)
}

// Find searches for person n by uid, and fails unless it gets that entry and no other.
func Find(ctx context.Context, client *api.Client, parent string, n uint32, consistency service.Consistency) error {
	uid, found := UID(n), 0
	for entry, err := range client.Search(ctx, directory.Query{Base: parent, Filter: "(uid=" + uid + ")"}, consistency) {
		if err != nil {
			return err
		}
		if found++; entry.Value("uid") != uid {
			return fmt.Errorf("a search for uid=%s returned %s", uid, entry.DN)
		}
	}
	if found != 1 {
		return fmt.Errorf("a search for uid=%s returned %d entries, not one", uid, found)
	}
	return nil
}
