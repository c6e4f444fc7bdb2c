package store

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

func (m *master) storedFormat() byte {
	head, _, err := m.db.Get(layout.HeadKey)
	check(m.t, err)
	return head[0]
}

func (m *master) blockKeys() int { return len(collect(m.t, kv.Walk(m.db, layout.Blocks.Span()))) }

func TestBlocksWaitForLevel2(t *testing.T) {
	m := newSample(t)
	m.append(vlsn.Membership, membershipAt(1))
	m.write(group(groupDN("staff"), 300))
	before := show(m.get(groupDN("staff")))
	finishBuilds(t, m.Store)
	equal(t, m.storedFormat(), 1)
	equal(t, m.blockKeys(), 0)

	m.HoldGrowth(true)
	m.upgrade()
	equal(t, m.storedFormat(), 2)
	equal(t, show(m.get(groupDN("staff"))), before)
	m.HoldGrowth(false)
	requireSound(t, m.Store)
	equal(t, m.blockKeys(), 3+1)
	equal(t, show(m.get(groupDN("staff"))), before)

	m.write(directory.Delete(groupDN("staff")))
	equal(t, m.blockKeys(), 0)
}

// The lengths lie on both sides of each that changes how a value is stored.
func TestLargeAttributesKeepTheirValuesInOrder(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		m, made := newSample(t), 0
		fresh := func() (values []string) {
			for range rapid.SampledFrom([]int{1, 40, 130}).Draw(t, "values") {
				made++
				values = append(values, fmt.Sprintf("%0*d", []int{6, 127, 128, 255, 256}[made/3%5], made))
			}
			return values
		}
		var want []string
		upgradeAt := rapid.IntRange(0, 5).Draw(t, "upgrade")
		m.HoldGrowth(true)
		for step := range 8 {
			if step == upgradeAt {
				m.upgrade()
			}
			var mods []directory.Mod
			for range rapid.IntRange(1, 3).Draw(t, "mods") {
				switch action := rapid.IntRange(0, 4).Draw(t, "action"); {
				case action == 4:
					want = fresh()
					mods = append(mods, directory.ReplaceValues("description", slices.Clone(want)...))
				case action >= 2 && len(want) > 0:
					from := rapid.IntRange(0, len(want)-1).Draw(t, "from")
					to := rapid.IntRange(from+1, len(want)).Draw(t, "to")
					mods = append(mods, directory.DeleteValues("description", slices.Clone(want[from:to])...))
					want = slices.Delete(want, from, to)
				default:
					values := fresh()
					mods, want = append(mods, directory.AddValues("description", values...)), append(want, values...)
				}
			}
			m.write(directory.Modify(ada, mods...))
			if m.HoldGrowth(rapid.Bool().Draw(t, "hold")); !m.builder.held.Load() {
				requireSound(t, m.Store)
			}
			equalList(t, m.get(ada).Values("description"), want...)
		}
		m.HoldGrowth(false)
		requireSound(t, m.Store)
	})
}

func TestDamagedBlocksAreFoundAndNeverServed(t *testing.T) {
	const staff = layout.ID(4)
	second := layout.BlockKey(staff, "member", layout.BlockValues)
	for name, write := range map[string]func(*kv.Batch){
		"lost":      func(b *kv.Batch) { b.Delete(second) },
		"cut short": func(b *kv.Batch) { b.Set(second, "\x00\x09short") },
		"surplus":   func(b *kv.Batch) { b.Set(layout.BlockKey(staff, "member", 9000), "\x00\x04cn=a") },
	} {
		m := newSample(t)
		m.upgrade()
		m.write(group(groupDN("staff"), 300))
		requireSound(t, m.Store)
		m.tamper(write)
		problems, err := m.view().CheckIndexes(t.Context())
		check(t, err)
		if !strings.Contains(strings.Join(problems, "\n"), "the blocks of large attributes") {
			t.Errorf("%s: the problems are %q", name, problems)
		}
		if _, err := m.view().Get(groupDN("staff")); err == nil {
			t.Errorf("%s: the group is read", name)
		}
	}
}
