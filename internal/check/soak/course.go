//go:build linux

package main

import (
	"context"
	"errors"
	"log"
	"math/rand/v2"
	"time"
)

// checkEvery is how long faults go on between two checks.
const checkEvery = 3 * time.Minute

// course is one soak from start to end.
type course struct {
	group  *group
	ledger ledger
	random *rand.Rand
	faults map[string]int
}

func soak(ctx context.Context) error {
	log.Printf("soaking for %v with seed %d", *length, *seed)
	g, err := newGroup(*inside)
	if err != nil {
		return err
	}
	c := &course{group: g, random: rand.New(rand.NewPCG(*seed, 0)), faults: map[string]int{}}
	if err := c.ledger.open(ctx, g); err != nil {
		return err
	}
	left := *length
	if *upgrade {
		if err := c.underLoad(ctx, func() error { return c.upgradeAll(ctx, left/5) }); err != nil {
			return err
		}
		left -= left / 5
	}
	clerks := &office{group: g}
	if err := clerks.open(ctx); err != nil {
		return err
	}
	for end := time.Now().Add(left); time.Now().Before(end); {
		err := c.underLoad(ctx, func() error {
			stopWork := clerks.work(ctx)
			return errors.Join(c.disturbFor(ctx, min(checkEvery, time.Until(end))), stopWork())
		})
		if err != nil {
			return err
		}
		if err := errors.Join(clerks.check(ctx), g.awaitPreferred(ctx)); err != nil {
			return err
		}
		log.Printf("all %d people are in their group, and both clusters have all edits of the shared entry", clerks.people)
	}
	log.Printf("nothing was lost; the nodes healed by %d restores and %d rollbacks; %d hand-overs were for a priority, and the third node was master %d times",
		logged(g.dir, "restored a copy", g.machines...), logged(g.dir, "rolled back", g.machines...),
		logged(g.dir, "whose priority", g.machines...), logged(g.dir, "elected master", g.machines[2]))
	return nil
}

// underLoad runs the ledger's writers for as long as meanwhile takes, and then checks the ledger.
func (c *course) underLoad(ctx context.Context, meanwhile func() error) error {
	stopWriting, err := c.ledger.write(ctx, c.group)
	if err != nil {
		return err
	}
	if err := errors.Join(meanwhile(), stopWriting()); err != nil {
		return err
	}
	if err := c.ledger.check(ctx, c.group); err != nil {
		return err
	}
	log.Printf("all %d acknowledged writes are on every node, once (%d in doubt, %d refused); faults: %v",
		c.ledger.count(acknowledged), c.ledger.count(inDoubt), c.ledger.count(refused), c.faults)
	return nil
}

func (c *course) disturbFor(ctx context.Context, span time.Duration) error {
	for end := time.Now().Add(span); time.Now().Before(end); {
		fault, err := c.group.disturb(ctx, c.random)
		if c.faults[fault]++; err != nil {
			return err
		}
	}
	return nil
}

// upgradeAll upgrades the nodes in a random order, with faults before each.
func (c *course) upgradeAll(ctx context.Context, span time.Duration) error {
	machines := c.group.machines
	for _, i := range c.random.Perm(len(machines)) {
		if err := c.disturbFor(ctx, span/time.Duration(len(machines))); err != nil {
			return err
		}
		if err := c.group.upgrade(machines[i]); err != nil {
			return err
		}
		log.Printf("%s is upgraded", machines[i].name)
	}
	return nil
}
