package ldap_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/server/ldap"
)

// BenchmarkEqualitySearch has 16 connections look up users by uid, here and on slapd.
func BenchmarkEqualitySearch(b *testing.B) {
	const entries, connections = 10_000, 16
	m := start(b, ldap.Config{})
	m.crowd(entries)
	peer := slapdtest.Start(b, slapdtest.Config{Database: "dbnosync\nindex objectClass,uid eq\naccess to attrs=userPassword by * auth\naccess to * by users read"})
	loader := dial(b, peer.URL, adminDN)
	for _, e := range must(m.as(adminDN).Search(subtree("(objectClass=*)"))).Entries {
		r := client.NewAddRequest(e.DN, nil)
		for _, a := range e.Attributes {
			r.Attribute(a.Name, a.Values)
		}
		check(b, loader.Add(r))
	}
	var requests []wire.Buffer
	for i := range entries {
		requests = append(requests, searchMessage(2, "uid", fmt.Sprint("u", i*7919%entries)))
	}
	for _, server := range [][2]string{{"repnode", m.address}, {"slapd", peer.Address}} {
		b.Run(server[0], func(b *testing.B) {
			var next atomic.Int64
			var all sync.WaitGroup
			for range connections {
				r := (&member{t: b, address: server[1]}).raw().bound(ada)
				all.Go(func() {
					for i := int(next.Add(1)); i <= b.N; i = int(next.Add(1)) {
						must(r.Write(requests[i%entries]))
						if r.next().Code != -1 || r.next().Code != 0 {
							b.Error("a search did not find exactly one entry")
							return
						}
					}
				})
			}
			all.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "searches/s")
		})
	}
}
