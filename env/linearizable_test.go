package env_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the linearizability test's faults and operations")
	faults = flag.Int("faults", 12, "how many faults the linearizability test causes")
)

// op is a read, a write, or a write on the condition that the register holds expect.
type op struct {
	key           int
	write, expect string
}

type result struct {
	read           string
	refused, doubt bool
}

var registers = (&porcupine.NondeterministicModel{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		parts := make([][]porcupine.Operation, keys)
		for _, o := range history {
			key := o.Input.(op).key
			parts[key] = append(parts[key], o)
		}
		return parts
	},
	Init: func() []any { return []any{"0"} },
	Step: func(state, input, output any) []any {
		in, out := input.(op), output.(result)
		passes := in.expect == "" || in.expect == state
		switch {
		case in.write == "" && out.read == state, in.write != "" && !passes && (out.refused || out.doubt):
			return []any{state}
		case in.write == "" || !passes || out.refused:
			return nil
		case out.doubt:
			return []any{state, in.write}
		}
		return []any{in.write}
	},
}).ToModel()

const keys = 4

func register(key int) string { return device(fmt.Sprint("r", key)).DN }

// perform returns false for an operation that certainly had no effect and saw nothing.
func perform(member *env.Env, in op) (result, bool) {
	ctx, cancel := context.WithTimeout(context.Background(), 700*time.Millisecond)
	defer cancel()
	if in.write == "" {
		entry, err := member.Get(ctx, register(in.key), env.Linearizable())
		return result{read: entry.Value("description")}, err == nil
	}
	change := directory.Modify(register(in.key), directory.ReplaceValues("description", in.write))
	if in.expect != "" {
		change = change.If("(description=" + in.expect + ")")
	}
	_, err := member.Apply(ctx, one(change))
	out := result{refused: errors.Is(err, directory.ErrConditionFailed), doubt: errors.Is(err, env.ErrUnknownOutcome)}
	return out, err == nil || out.refused || out.doubt
}

// recorder runs clients against whichever nodes are up, and keeps their history.
type recorder struct {
	members [3]atomic.Pointer[env.Env]
	clock   atomic.Int64
	mu      sync.Mutex
	history []porcupine.Operation
}

func (r *recorder) client(ctx context.Context, id int) {
	random, last := rand.New(rand.NewPCG(*seed, uint64(id))), map[int]string{}
	for i := 0; ctx.Err() == nil; i++ {
		in := op{key: random.IntN(keys)}
		if kind := random.IntN(4); kind < 2 {
			if in.write = fmt.Sprint(id, "x", i); kind == 0 {
				in.expect = last[in.key]
			}
		}
		call := r.clock.Add(1)
		out, counts := perform(r.members[random.IntN(3)].Load(), in)
		done := r.clock.Add(1)
		if out.doubt {
			done = math.MaxInt64
		} else if out.read != "" {
			last[in.key] = out.read
		}
		if counts {
			r.mu.Lock()
			r.history = append(r.history, porcupine.Operation{ClientId: id, Input: in, Call: call, Output: out, Return: done})
			r.mu.Unlock()
		}
	}
}

func (r *recorder) await(t *testing.T, more int) {
	length := func() int {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.history)
	}
	want := length() + more
	eventually(t, "more operations", func() bool { return length() >= want })
}

func TestHistoriesAreLinearizable(t *testing.T) {
	effort.Long(t)
	t.Logf("seed %d", *seed)
	g := start(t, 3)
	var from env.Token
	for key := range keys {
		from = g.Nodes[0].Write(device(fmt.Sprint("r", key), directory.Attr("description", "0")))
	}
	var r recorder
	for i, n := range g.Nodes {
		r.members[i].Store(n.Env)
	}
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for id := range 6 {
		clients.Go(func() { r.client(ctx, id) })
	}
	random := rand.New(rand.NewPCG(*seed, 99))
	for range *faults {
		n := g.Master()
		if random.IntN(3) == 0 {
			n = g.Nodes[random.IntN(3)]
		}
		if random.IntN(2) == 0 {
			g.Net.Cut(n.Config.Name)
			r.await(t, 15)
			g.Net.Heal()
		} else {
			n.Kill()
			r.await(t, 50)
			n.Start()
			r.members[slices.Index(g.Nodes, n)].Store(n.Env)
		}
		r.await(t, 200)
	}
	stop()
	clients.Wait()
	if !porcupine.CheckOperations(registers, r.history) {
		t.Fatalf("a history of %d operations is not linearizable", len(r.history))
	}
	t.Logf("%d operations", len(r.history))

	end := g.Master().Write(device("end"))
	for _, n := range g.Nodes {
		var watched []string
		for event, err := range n.Watch(grouptest.Context(t), from, "") {
			if must(t, err); event.Token == end {
				break
			}
			watched = append(watched, event.Changes[0].Mods[0].Values[0])
		}
		must(t, checkWatch(watched, r.history))
	}
}

// checkWatch holds the values that a watcher saw against the writes: each acknowledged
// one exactly once, no other but those in doubt, and none before one that preceded it.
func checkWatch(watched []string, history []porcupine.Operation) error {
	writes := map[string]porcupine.Operation{}
	for _, o := range history {
		if value := o.Input.(op).write; value != "" && !o.Output.(result).refused {
			writes[value] = o
		}
	}
	var latestCall int64
	for _, value := range watched {
		write, expected := writes[value]
		if !expected {
			return fmt.Errorf("%s is repeated, or was never written", value)
		} else if write.Return < latestCall {
			return fmt.Errorf("%s is out of order", value)
		}
		latestCall = max(latestCall, write.Call)
		delete(writes, value)
	}
	for value, write := range writes {
		if !write.Output.(result).doubt {
			return fmt.Errorf("%s is missing", value)
		}
	}
	return nil
}

func TestTheHistoryCheckersCanFail(t *testing.T) {
	writes := []porcupine.Operation{
		{Input: op{write: "a"}, Output: result{}, Call: 1, Return: 2},
		{Input: op{write: "b"}, Output: result{}, Call: 3, Return: 4},
	}
	for name, last := range map[string]porcupine.Operation{
		"a stale read":    {Input: op{}, Output: result{read: "a"}, Call: 5, Return: 6},
		"a stale refusal": {Input: op{write: "c", expect: "b"}, Output: result{refused: true}, Call: 5, Return: 6},
		"a lost update":   {Input: op{write: "c", expect: "a"}, Output: result{}, Call: 5, Return: 6},
	} {
		if porcupine.CheckOperations(registers, append(writes[:2:2], last)) {
			t.Errorf("%s passes", name)
		}
	}
	for want, watched := range map[string][]string{"missing": {"b"}, "repeated": {"a", "a", "b"}, "out of order": {"b", "a"}} {
		wantError(t, checkWatch(watched, writes), nil, want)
	}
}
