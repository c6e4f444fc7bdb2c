package store

import (
	"slices"
	"testing"
	"time"

	"github.com/repnode/repnode/internal/check/effort"
)

func TestALargeExportIsTheSameWithAndWithoutAScratchFile(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it needs many entries")
	}
	s, err := Open(t.TempDir(), Options{})
	check(t, err)
	defer func() { check(t, s.Close()) }()
	m := found(t, s)
	m.planner = m.NewPlanner(time.Now)
	m.write(sample()...)
	for i := range manyEntries {
		m.pipeline(i, person(i*7919%9999991))
	}
	m.catchUp()
	view, err := s.View()
	check(t, err)
	defer view.Close()
	export := func() (entries []string) {
		for e, err := range view.Export(t.Context()) {
			check(t, err)
			entries = append(entries, e.DN+e.Value("entryCSN"))
		}
		return entries
	}
	sorted := export()
	taken, err := s.current.Load().snapshot.Scratch()
	check(t, err)
	defer func() { check(t, taken.Close()) }()
	if plain := export(); len(plain) <= manyEntries || !slices.Equal(plain, sorted) {
		t.Errorf("%d entries differ from %d", len(sorted), len(plain))
	}
}
