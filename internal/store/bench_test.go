package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/vlsn"
)

// onDisk returns a master with the sample and default sizes, on the real disk and clock.
func onDisk(b *testing.B) *master {
	s, err := Open(b.TempDir(), Options{})
	check(b, err)
	b.Cleanup(func() { check(b, s.Close()) })
	m := found(b, s)
	m.planner = m.NewPlanner(time.Now)
	m.write(sample()...)
	return m
}

// pipeline writes as a busy master does: in batches of 64, keeping no log.
func (m *master) pipeline(i int, change directory.Change) {
	check(m.t, m.propose(Request{ID: [16]byte{1, byte(i), byte(i >> 8), byte(i >> 16)}, Author: admin, Changes: []directory.Change{change}}))
	if i%64 == 63 {
		m.catchUp()
		m.log = append([]vlsn.Record(nil), m.log[len(m.log)-1])
	}
}

func BenchmarkPlanAndApplyAdd(b *testing.B) {
	m := onDisk(b)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		// Scattered names, as real ones are.
		m.pipeline(i, person(i*7919%9999991))
	}
	b.ReportMetric(float64(len(m.log[0].Payload)), "payload-B")
}

func BenchmarkSearch(b *testing.B) {
	const entries = 50_000
	m := onDisk(b)
	for i := range entries {
		m.pipeline(i, person(i))
	}
	m.catchUp()
	check(b, m.Flush())
	for name, query := range map[string]func(i int) directory.Query{
		"Equality": func(i int) directory.Query {
			return directory.Query{Base: people, Filter: fmt.Sprintf("(uid=user%07d)", i)}
		},
		"Login": func(i int) directory.Query {
			return directory.Query{Filter: fmt.Sprintf("(&(objectClass=person)(uid=user%07d))", i)}
		},
		"Base":     func(i int) directory.Query { return directory.Query{Base: personDN(i), Scope: directory.ScopeBase} },
		"FullScan": func(int) directory.Query { return directory.Query{Filter: "(sn=Lovelace)"} },
		"FullWalk": func(int) directory.Query { return directory.Query{Base: people, Filter: "(sn=Lovelace)"} },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				v, err := m.View()
				if err != nil {
					b.Fatal(err)
				}
				for _, err := range v.Search(b.Context(), query(i*7919%entries)) {
					if err != nil {
						b.Fatal(err)
					}
				}
				v.Close()
			}
		})
	}
}

func BenchmarkAddAndDeleteMember(b *testing.B) {
	for _, size := range []int{10, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			m, dn := onDisk(b), "cn=staff,"+suffix
			m.write(group(dn, size))
			check(b, m.Flush())
			for i := 0; b.Loop(); i++ {
				op := []directory.ModOp{directory.ModAdd, directory.ModDelete}[i%2]
				m.pipeline(i, directory.Modify(dn, directory.Mod{Op: op, Attribute: attr("member", personDN(size+i/2))}))
			}
		})
	}
}
