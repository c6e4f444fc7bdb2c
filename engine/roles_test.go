package engine_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/engine"
	"github.com/repnode/repnode/internal/check/grouptest"
)

// witnessFirst makes a witness of the node that would otherwise found the cluster.
func witnessFirst(c *engine.Config) { c.Witness = c.Name == "n1" }

func TestAWitnessPassesOnWhatItAloneHolds(t *testing.T) {
	t.Parallel()
	c := start(t, 3, false, witnessFirst)
	witness := c.nodes[0]
	master, others := c.master()
	others[0].stop()
	master.fill(20)
	master.kill()
	must(t, os.RemoveAll(master.config.Dir))
	witness.stop()
	witness.start()
	others[0].start()
	others[0].propose("after")
	c.wantCount(21)
	master.start()
	c.awaitWell()
	c.wantCount(21)

	_, err := witness.Propose(c.context(), nil)
	for _, err := range []error{err, witness.Barrier(c.context()), witness.Backup(c.context(), filepath.Join(t.TempDir(), "backup"))} {
		wantError(t, err, engine.ErrWitness, "")
	}
	wantError(t, witness.Transfer(c.context(), "n1"), engine.ErrRefused, "witness")
	if stores, _ := filepath.Glob(filepath.Join(witness.config.Dir, "*", "store-*")); len(stores) > 0 || witness.state.read().Count > 0 {
		t.Errorf("the witness has %q, and has applied %+v", stores, witness.state.read())
	}
}

func TestAWitnessAtItsCapRefusesWritesUntilItsRecordsAreHeld(t *testing.T) {
	t.Parallel()
	const limit = 32 << 10
	c := start(t, 3, false, witnessFirst, func(c *engine.Config) {
		if c.Witness {
			c.KeepLog = limit
		}
	})
	master, others := c.master()
	count := 2 * limit / 200
	for range count {
		master.propose(strings.Repeat("x", 200), engine.WithAck(engine.AckAll))
	}
	others[0].stop()
	warned := false
	for ; ; count++ {
		_, err := master.Propose(c.context(), make([]byte, 2000))
		if err != nil {
			wantError(t, err, engine.ErrNoRoom, "n1 keeps")
			break
		}
		warned = warned || strings.Contains(fmt.Sprint(c.nodes[0].status().Warnings), "writes stop at its cap of 32 KiB")
	}
	if problems := fmt.Sprint(c.nodes[0].status().Problems); !warned || !strings.Contains(problems, "reached its cap") || count > 2*limit/200+limit/2000+1 {
		t.Fatalf("after %d commands the problems are %s, and it has warned: %t", count, problems, warned)
	}
	// The node that is down can still be replaced.
	must(t, os.RemoveAll(others[0].config.Dir))
	others[0].start()
	c.awaitWell()
	master.propose("again")
	c.wantCount(count + 1)
}

func TestAWitnessFarBehindOrDamagedStillMakesAMajority(t *testing.T) {
	t.Parallel()
	c := start(t, 3, false, witnessFirst, func(c *engine.Config) {
		if !c.Witness {
			smallLog(c)
		}
	})
	witness := c.nodes[0]
	master, others := c.master()
	witness.stop()
	master.awaitTrim(master.propose("missed").Token)
	count := c.agreed().Count
	others[0].stop()
	master.stop()
	master.start()
	witness.start()
	master.propose("with the witness")
	others[0].start()
	c.wantCount(count + 1)

	witness.stop()
	data, _ := filepath.Glob(filepath.Join(witness.config.Dir, "data-*"))
	must(t, os.WriteFile(filepath.Join(data[0], "DAMAGED"), []byte("a table fails its checksum\n"), 0o600))
	witness.start()
	c.awaitWell()
	others[0].stop()
	master.propose("with the witness again")
	c.wantCount(count + 2)
}

func TestWitnessesAreNeverAMajority(t *testing.T) {
	t.Parallel()
	c := start(t, 2, false, witnessFirst)
	_, err := engine.Open(c.context(), engine.Config{
		Dir: t.TempDir(), Name: "n3", Witness: true, Listen: "127.0.0.1:0", Secret: grouptest.Secret, Join: c.nodes[0].config.Peers, ElectionTimeout: 500 * time.Millisecond,
	})
	wantError(t, err, engine.ErrRefused, "never a majority")
	wantError(t, c.nodes[0].Remove(c.context(), "n2"), engine.ErrRefused, "never a majority")
	for _, m := range c.nodes {
		m.stop()
		m.config.Witness = !m.config.Witness
		wantError(t, m.open(), nil, "for another role")
	}
}

func TestMastershipMovesToTheHighestPriorityWithNoFailedWrite(t *testing.T) {
	t.Parallel()
	c := start(t, 3, false, func(c *engine.Config) { c.Priority = new(map[string]int{"n1": 0, "n2": 1, "n3": 7}[c.Name]) })
	writer, preferred := c.nodes[0], c.nodes[2]
	stop := writer.writers(2)
	awaitMaster := func(name string) {
		eventually(t, name+" to be master", func() bool { return writer.role().Master == name })
	}
	awaitMaster("n3")
	wantError(t, writer.Transfer(c.context(), "n1"), engine.ErrRefused, "priority 0")
	preferred.kill()
	awaitMaster("n2")
	preferred.start()
	awaitMaster("n3")
	c.wantCount(len(stop()))
}
