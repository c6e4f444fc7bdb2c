package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/seeded"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/vlsn"
)

// recorder takes every change, and notes what it was.
type recorder struct{ changes []string }

func (r *recorder) Write(_ context.Context, batch service.Batch) ([]service.Outcome, error) {
	for _, t := range batch.Transactions {
		c := t.Changes[0]
		r.changes = append(r.changes, c.Op.String()+" "+strings.ToLower(strings.ReplaceAll(c.DN, " ", "")))
	}
	return make([]service.Outcome, len(batch.Transactions)), nil
}

func (*recorder) Await(context.Context, host.Token) error { return nil }

func sent(text string) ([]string, error) {
	// A bare reader cannot seek, as a pipe cannot.
	file, err := Open(struct{ io.Reader }{strings.NewReader(text)}, ldif.Options{Name: "test"})
	if err != nil {
		return nil, err
	}
	var r recorder
	plan, err := file.Scan(schema.Standard())
	if err == nil {
		_, err = plan.Apply(context.Background(), &r, Options{})
	}
	return r.changes, errors.Join(err, file.Close())
}

func TestEntriesInAnyOrderAreSentParentsFirst(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		names := []string{"o=top"}
		for i := range rapid.IntRange(0, 60).Draw(t, "entries") {
			names = append(names, fmt.Sprintf("ou=%d,%s", i, rapid.SampledFrom(names).Draw(t, "parent")))
		}
		var text strings.Builder
		for _, name := range rapid.Permutation(names).Draw(t, "order") {
			if rapid.Bool().Draw(t, "spelt otherwise") {
				name = strings.ToUpper(strings.ReplaceAll(name, ",", ", "))
			}
			fmt.Fprintf(&text, "dn: %s\nobjectClass: top\n\n", name)
		}
		changes, err := sent(text.String())
		if err != nil || len(changes) != len(names) {
			t.Fatalf("%d of %d were sent: %v", len(changes), len(names), err)
		}
		for _, name := range names[1:] {
			_, parent, _ := strings.Cut(name, ",")
			if slices.Index(changes, "add "+name) < slices.Index(changes, "add "+parent) {
				t.Fatalf("%s is sent before its parent, or not at all: %q", name, changes)
			}
		}
	})
}

func TestALongFileIsSentInOrderAndABadLineInItSendsNothing(t *testing.T) {
	var text strings.Builder
	var want []string
	for i := range 2*largestBatch + 1 {
		fmt.Fprintf(&text, "dn: ou=%d,o=top\nou: a\n\n", i)
		want = append(want, fmt.Sprintf("add ou=%d,o=top", i))
	}
	if changes, err := sent(text.String()); err != nil || !slices.Equal(changes, want) {
		t.Errorf("%d of %d were sent: %v", len(changes), len(want), err)
	}
	place := fmt.Sprintf("test:%d:", 3*len(want)+1)
	if changes, err := sent(text.String() + "no colon\n"); err == nil || !strings.HasPrefix(err.Error(), place) || len(changes) > 0 {
		t.Errorf("%d were sent: %v", len(changes), err)
	}
}

func TestAnAddNeverMovesPastAnotherKindOfChange(t *testing.T) {
	changes, err := sent("dn: ou=a,o=top\nou: a\n\ndn: ou=a,o=top\nchangetype: delete\n\ndn: o=top\nchangetype: delete\n\ndn: o=top\no: top\n")
	if want := []string{"add ou=a,o=top", "delete ou=a,o=top", "delete o=top", "add o=top"}; err != nil || !slices.Equal(changes, want) {
		t.Errorf("%q, %v; want %q", changes, err, want)
	}
}

// failingOver is a group whose master changes after each batch, and takes that batch with it.
type failingOver struct{ term vlsn.Term }

func (f *failingOver) Write(_ context.Context, batch service.Batch) ([]service.Outcome, error) {
	f.term++
	return slices.Repeat([]service.Outcome{{Token: host.Token{Term: f.term}}}, len(batch.Transactions)), nil
}

func (*failingOver) Await(context.Context, host.Token) error { return host.ErrRolledBack }

func TestALoadThatLostItsMiddleIsNoSuccess(t *testing.T) {
	file, _ := Open(strings.NewReader(strings.Repeat("dn: o=top\nchangetype: delete\n\n", firstBatch+1)), ldif.Options{Name: "test"})
	plan, err := file.Scan(schema.Standard())
	if err == nil {
		_, err = plan.Apply(t.Context(), &failingOver{}, Options{Ack: node.AckLocal})
	}
	if !errors.Is(err, host.ErrRolledBack) || !strings.HasPrefix(err.Error(), "test:49: ") {
		t.Error(err)
	}
}

// forgetful no longer knows what became of a batch's last transaction.
type forgetful struct{ recorder }

func (f *forgetful) Write(ctx context.Context, batch service.Batch) ([]service.Outcome, error) {
	outcomes, err := f.recorder.Write(ctx, batch)
	outcomes[len(outcomes)-1].Err = host.ErrUnknownOutcome
	return outcomes, err
}

func TestAnUnknownOutcomeIsNoRefusal(t *testing.T) {
	for want, options := range map[string]Options{
		"test:1: .*0 changes applied before this line, and 2 changes from it on in doubt$": {Atomic: true},
		"test:4: .*1 change applied before this line, and 1 change from it on in doubt$":   {Refused: func(err error) { t.Errorf("passed over %v", err) }},
	} {
		file, err := Open(strings.NewReader("dn: cn=a\nchangetype: delete\n\ndn: cn=b\nchangetype: delete\n"), ldif.Options{Name: "test"})
		if err != nil {
			t.Fatal(err)
		}
		plan, err := file.Scan(schema.Standard())
		if err == nil {
			_, err = plan.Apply(t.Context(), new(forgetful), options)
		}
		if err = errors.Join(err, file.Close()); !regexp.MustCompile(want).MatchString(fmt.Sprint(err)) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
