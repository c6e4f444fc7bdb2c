package launch

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/cluster/folder"
	"github.com/repnode/repnode/internal/cluster/node"
)

// amongPeers turns Peers into founding or joining. Only the first peer with data ever founds, and
// only while every other one says that it is empty too. So a node that comes back
// empty waits for its group, however many of the others are down.
func (c Config) amongPeers(ctx context.Context, onWait func(reason string)) (Config, error) {
	dir, err := folder.Open(nil, c.Dir)
	if err != nil {
		return c, err
	}
	_, filled := dir.Current()
	founding := c
	c.Join, c.Genesis = c.Peers, nil
	if err := dir.Close(); err != nil || filled {
		return c, err
	}
	endpoint, address, err := c.endpoint()
	if err != nil {
		return c, err
	}
	defer endpoint.Close()
	if !slices.Contains(c.Peers, address) {
		return c, fmt.Errorf("the peers do not include this node's own address, %s", address)
	}
	node.ServeEmpty(endpoint, c.Witness)
	for began, warned := time.Now(), false; ; {
		sightings := node.Survey(ctx, endpoint.Pool, c.Peers)
		if slices.ContainsFunc(sightings, func(s node.Sighting) bool { return s.Err == nil }) {
			return c, nil
		}
		silent := slices.IndexFunc(sightings, func(s node.Sighting) bool { return !errors.Is(s.Err, node.ErrNoGroup) })
		before := func(s node.Sighting) bool { return s.Address < address && !s.Witness }
		if silent < 0 && !c.Witness && !slices.ContainsFunc(sightings, before) {
			return founding, nil
		}
		const waiting = "waiting for a peer that holds the cluster, or for all to be up and empty"
		if onWait(waiting); silent >= 0 && !warned && time.Since(began) > 2*time.Second {
			warned = true
			c.Logger.Warn(waiting, "reason", sightings[silent].Err.Error())
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			if silent >= 0 {
				return c, fmt.Errorf("waiting for the peers, of which %s is not up: %w", sightings[silent].Address, ctx.Err())
			}
			return c, fmt.Errorf("waiting for the peers: %w", ctx.Err())
		}
	}
}

// namesake returns the only peer whose host has a name, whatever their domains, or "".
func namesake(peers []string, name string) (found string) {
	label := func(host string) string {
		first, _, _ := strings.Cut(host, ".")
		return strings.ToLower(first)
	}
	for _, peer := range peers {
		host, _, err := net.SplitHostPort(peer)
		if err != nil || net.ParseIP(host) != nil || label(host) != label(name) {
			continue
		} else if found != "" {
			return ""
		}
		found = peer
	}
	return found
}
