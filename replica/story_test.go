package replica

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/repnode/repnode/feeder"
	"github.com/repnode/repnode/rollback"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the expected half of the stories")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// buildLog reads "terms=1,1,2s durable=2 trimmed=1". A term with an s is a term-start record.
func buildLog(t *testing.T, fields string) *vlsn.Log {
	log, err := vlsn.Open("log", vlsn.Options{FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = log.Close() })
	err = log.Reset(vlsn.Origin([16]byte{1}), nil, nil)
	for field := range strings.FieldsSeq(fields) {
		name, values, _ := strings.Cut(field, "=")
		for value := range strings.SplitSeq(values, ",") {
			kind := vlsn.Transaction
			if strings.HasSuffix(value, "s") {
				kind = vlsn.TermStart
			}
			n, bad := strconv.Atoi(strings.TrimSuffix(value, "s"))
			switch err = errors.Join(err, bad); name {
			case "terms":
				log.Append(log.Last().Next(vlsn.Term(n), kind, nil))
			case "durable":
				log.SetDurable(vlsn.VLSN(n))
			case "trimmed":
				err = errors.Join(err, log.Sync(), log.Trim(vlsn.VLSN(n)))
			}
		}
	}
	if err := errors.Join(err, log.Sync()); err != nil {
		t.Fatal(err)
	}
	return log
}

// narrator tells what happens, and stands in for the folder of lost transactions.
type narrator struct{ lines []string }

func (n *narrator) say(format string, args ...any) {
	n.lines = append(n.lines, fmt.Sprintf(format, args...))
}

func (n *narrator) Save(loss rollback.Loss) error {
	var saved []vlsn.VLSN
	for record, err := range loss.Transactions {
		if err != nil {
			return err
		}
		saved = append(saved, record.VLSN)
	}
	n.say("save %v (certainly lost: %t)", saved, loss.Certain)
	return nil
}

func (n *narrator) syncup(own, master *vlsn.Log) {
	f := feeder.New(master)
	r, opening := New(own, n, stream.Hello{Term: 9})
	for question := opening[1]; ; {
		request, asks := question.(stream.EntryRequest)
		if !asks {
			n.say("the log ends at %d; %s", own.Last().VLSN, strings.TrimPrefix(fmt.Sprintf("%T%v", question, question), "stream."))
			return
		}
		answer, _ := f.Step(0, request)
		switch answer := answer.(type) {
		case stream.Entry:
			ours, _ := own.At(answer.VLSN)
			n.say("EntryRequest %d -> Entry, matches: %t", request.VLSN, ours == answer.Position)
		case stream.AlternateMatchpoint:
			n.say("EntryRequest %d -> AlternateMatchpoint %d", request.VLSN, answer.VLSN)
		case stream.EntryNotFound:
			n.say("EntryRequest %d -> EntryNotFound, the range starts at %d", request.VLSN, answer.Base.VLSN)
		}
		effects, err := r.Step(answer)
		if err != nil {
			n.say("the log ends at %d; stop: %v", own.Last().VLSN, err)
			return
		}
		question = effects.Send
	}
}

func TestStories(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("no stories")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			script, want, _ := strings.Cut(string(text), "----\n")
			logs := map[string]*vlsn.Log{}
			for line := range strings.Lines(script) {
				if who, fields, _ := strings.Cut(line, ":"); !strings.HasPrefix(line, "#") {
					logs[who] = buildLog(t, fields)
				}
			}
			var n narrator
			n.syncup(logs["replica"], logs["master"])
			got := strings.Join(n.lines, "\n") + "\n"
			if *rewrite {
				err = os.WriteFile(path, []byte(script+"----\n"+got), 0o600)
			} else if got != want {
				err = fmt.Errorf("the story went\n%s\nand not\n%s", got, want)
			}
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestOnlySyncedRecordsOfItsOwnChainAreAcknowledged(t *testing.T) {
	log := buildLog(t, "terms=1")
	r, _ := New(log, nil, stream.Hello{Term: 2})
	if _, err := r.Step(stream.Entry{Position: log.Last()}); err != nil {
		t.Fatal(err)
	}
	good := log.Last().Next(2, vlsn.Transaction, []byte("good"))
	altered := good
	altered.Payload = []byte("evil")
	for name, bad := range map[string]vlsn.Record{
		"altered": altered, "after a gap": good.Next(2, vlsn.Transaction, nil), "of a later term": log.Last().Next(3, vlsn.Transaction, nil),
		"of an earlier term": log.Last().Next(0, vlsn.Transaction, nil), "of no known kind": log.Last().Next(2, 9, nil),
	} {
		if _, err := r.Step(stream.Batch{Records: []vlsn.Record{bad}}); !errors.Is(err, stream.ErrProtocol) || log.Last().VLSN != 1 {
			t.Errorf("a record %s: %v, and the log ends at %d", name, err, log.Last().VLSN)
		}
	}
	_, err := r.Step(stream.Batch{Records: []vlsn.Record{good}, Durable: 7, Round: 1})
	before, _ := r.Ack()
	err = errors.Join(err, log.Sync())
	if after, _ := r.Ack(); err != nil || before.Synced != 1 || after.Synced != 2 || log.Durable() != 2 {
		t.Errorf("%v; acknowledged %d before the sync and %d after, with durable %d", err, before.Synced, after.Synced, log.Durable())
	}
}
