package sim

import (
	"fmt"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

func (n *node) offer() stream.Offer {
	return stream.Offer{Build: "simulated", MaxLevel: n.level, ExtraPriority: n.priority - membership.DefaultPriority}
}

func levelOf(encoded []byte) stream.Level {
	members, _ := membership.Decode(encoded)
	return members.Level
}

// level returns the level that a program needs to open the disk.
func (d *disk) level() stream.Level {
	_, encoded := d.Membership()
	return levelOf(encoded)
}

// needs returns the level that a program needs to read a record.
func needs(record vlsn.Record) stream.Level {
	switch record.Kind {
	case vlsn.Membership:
		return levelOf(record.Payload)
	case vlsn.Transaction:
		return stream.Level(record.Payload[len(record.Payload)-1])
	}
	return 1
}

// checkReadable checks a record, a copy or a membership that a node is sent.
func (n *node) checkReadable(at vlsn.VLSN, needed stream.Level) {
	if needed > n.level {
		violated("%s is at level %d, and is sent what needs level %d, at VLSN %d", n.name, n.level, needed, at)
	}
}

func (n *node) readable(payload []byte) error {
	if needed := needs(vlsn.Record{Kind: vlsn.Transaction, Payload: payload}); needed > n.level {
		return fmt.Errorf("it needs level %d", needed)
	}
	return nil
}

// install stops a node, and gives it another program.
func (w *world) install(n *node, level stream.Level) {
	n.crash()
	w.tell("%s gets a program of level %d", n.name, level)
	n.level = level
}

func (w *world) upgrade() {
	if n := pick(w, w.nodes...); n.level < membership.HighestLevel {
		w.stats.Upgrades++
		w.install(n, n.level+1)
	}
}

// downgrade is an operator who does not look whether it is too late for that.
func (w *world) downgrade() {
	if n := pick(w, w.nodes...); n.level > 1 && !n.witness {
		w.stats.Downgrades++
		w.install(n, n.level-1)
	}
}

// refusedForLevel checks that a node which stops is really below the group's level.
func (w *world) refusedForLevel(n *node, refusal error) {
	if w.checker.members.Level <= n.level {
		violated("%s stops, but is not below the group's level: %v", n.name, refusal)
	}
	w.tell("%s: %v", n.name, refusal)
	n.crash()
}
