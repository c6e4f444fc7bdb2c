package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// playEtcd is an etcd server with default settings, which include an election timeout of a second.
func playEtcd(ctx context.Context, p part) error {
	urls := func(address string) []url.URL { return []url.URL{{Scheme: "http", Host: address}} }
	config := embed.NewConfig()
	config.Name, config.Dir, config.LogLevel = memberName(p.Index), p.Dir, "error"
	config.ListenPeerUrls, config.AdvertisePeerUrls = urls(p.Peers[p.Index]), urls(p.Peers[p.Index])
	config.ListenClientUrls, config.AdvertiseClientUrls = urls(p.Listen), urls(p.Listen)
	// With HTTP on a port of its own, gRPC does not go through a multiplexer.
	config.ListenClientHttpUrls = urls("127.0.0.1:0")
	var cluster []string
	for i, address := range p.Peers {
		cluster = append(cluster, memberName(i)+"=http://"+address)
	}
	config.InitialCluster = strings.Join(cluster, ",")
	server, err := embed.StartEtcd(config)
	if err != nil {
		return err
	}
	defer server.Close()
	select {
	case err = <-server.Err():
	case <-ctx.Done():
	}
	return err
}

// etcdGroup is three etcd servers, with a client for each. The first is the leader.
type etcdGroup struct {
	processes lab.Processes
	clients   []*clientv3.Client
}

func startEtcd(ctx context.Context, t trial) (*etcdGroup, error) {
	addresses, err := lab.Addresses(2 * groupSize)
	if err != nil {
		return nil, err
	}
	g := &etcdGroup{}
	for i, listen := range addresses[groupSize:] {
		cmd, _, err := t.command(part{Role: roleEtcd, Dir: t.lab.Path(memberName(i)), Peers: addresses[:groupSize], Index: i, Listen: listen})
		if err != nil {
			return nil, err
		}
		process, err := t.lab.Start(cmd)
		if err != nil {
			return nil, err
		}
		client, err := clientv3.New(clientv3.Config{Endpoints: []string{listen}, Logger: zap.NewNop()})
		if err != nil {
			return nil, err
		}
		t.lab.Defer(func() { _ = client.Close() })
		g.processes, g.clients = append(g.processes, process), append(g.clients, client)
	}
	err = g.processes.Await(ctx, "an etcd leader", func() error {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		for i, client := range g.clients {
			status, err := client.Status(ctx, client.Endpoints()[0])
			if err != nil {
				return err
			}
			if status.Leader == status.Header.MemberId {
				g.processes[0], g.processes[i] = g.processes[i], g.processes[0]
				g.clients[0], g.clients[i] = g.clients[i], g.clients[0]
				return nil
			}
		}
		return errors.New("there is none")
	})
	return g, err
}

// put stores person n as a key and an opaque value, of one write's size together.
func put(ctx context.Context, client *clientv3.Client, n uint32) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	key := benchmark.DN(people, n)
	_, err := client.Put(ctx, key, string(benchmark.Filler(n, benchmark.WriteSize-len(key))))
	return err
}

// converge relies on a linearizable read, which a server answers once it has applied all that is committed.
func (g *etcdGroup) converge(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, client := range g.clients {
		if _, err := client.Get(ctx, people); err != nil {
			return err
		}
	}
	return nil
}

func (g *etcdGroup) holds(ctx context.Context, n int) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, client := range g.clients {
		keys, err := client.Get(ctx, "uid=", clientv3.WithPrefix(), clientv3.WithCountOnly(), clientv3.WithSerializable())
		if err != nil {
			return err
		}
		if keys.Count != int64(n) {
			return fmt.Errorf("etcd at %s has %d keys, not %d", client.Endpoints()[0], keys.Count, n)
		}
	}
	return nil
}

func (g *etcdGroup) running() lab.Processes { return g.processes }
