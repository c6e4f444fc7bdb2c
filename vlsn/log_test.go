package vlsn

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, fs vfs.FS) *Log {
	t.Helper()
	log, err := Open("log", Options{FS: fs})
	must(t, err)
	return log
}

func fresh(t testing.TB, fs vfs.FS) *Log {
	t.Helper()
	log := open(t, fs)
	must(t, log.Reset(Origin([16]byte{1}), []byte("founding"), []byte("label")))
	return log
}

func write(log *Log, term Term, kind Kind, count, size int) {
	for range count {
		log.Append(log.Last().Next(term, kind, fmt.Appendf(nil, "%0*d", size, log.Last().VLSN+1)))
	}
}

func readAll(log *Log) (all []Record, _ error) {
	for bounds := log.Range(); bounds.Base+VLSN(len(all)) < bounds.Last; {
		records, err := log.Read(bounds.Base+VLSN(len(all))+1, bounds.Last, 1000)
		if err != nil {
			return nil, err
		}
		all = append(all, records...)
	}
	return all, nil
}

func TestFingerprintsCoverEverythingBefore(t *testing.T) {
	origin := Origin([16]byte{1})
	base := origin.Next(1, Transaction, []byte("a"))
	for name, other := range map[string]Record{
		"group":   Origin([16]byte{2}).Next(1, Transaction, []byte("a")),
		"term":    origin.Next(2, Transaction, []byte("a")),
		"kind":    origin.Next(1, Membership, []byte("a")),
		"payload": origin.Next(1, Transaction, []byte("b")),
	} {
		if other.Next(5, TermStart, nil).Fingerprint == base.Next(5, TermStart, nil).Fingerprint {
			t.Errorf("another %s in the record before gives the same fingerprint", name)
		}
	}
	// The chain is part of the stored format.
	if got, want := base.Fingerprint.String(), "f34dde5393a499872780943053a7230a"; got != want {
		t.Errorf("fingerprint %s, want %s", got, want)
	}
}

func TestReadsAgreeInMemoryAndOnDisk(t *testing.T) {
	fs := vfs.NewMem()
	log := fresh(t, fs)
	write(log, 1, Transaction, 3*tailBytes/(64<<10), 64<<10)
	unsynced, err := readAll(log)
	must(t, errors.Join(err, log.Sync()))
	if held := len(log.tail) * 64 << 10; held > tailBytes+2*64<<10 {
		t.Errorf("%d bytes stay in memory", held)
	}
	mixed, err := readAll(log)
	must(t, errors.Join(err, log.Close()))
	log = open(t, fs)
	reopened, err := readAll(log)
	must(t, errors.Join(err, log.Close()))
	for i, want := range unsynced {
		for _, got := range []Record{mixed[i], reopened[i]} {
			if got.Position != want.Position || !bytes.Equal(got.Payload, want.Payload) {
				t.Fatalf("record %d is %v, want %v", i+1, got.Position, want.Position)
			}
		}
	}
}

func TestTrimKeepsItsShareAndRemembersTheBase(t *testing.T) {
	fs := vfs.NewMem()
	log := fresh(t, fs)
	write(log, 1, Membership, 2, 1)
	write(log, 1, Transaction, 98, 100-recordOverhead)
	must(t, log.Sync())
	surplus, err := log.Surplus(3000)
	if err != nil || surplus != 70 {
		t.Fatalf("surplus %d, %v; want 70", surplus, err)
	}
	at60, _ := log.At(60)
	log.SetDurable(60)
	must(t, errors.Join(log.Trim(surplus), log.Close()))

	log = open(t, fs)
	defer func() { must(t, log.Close()) }()
	if base, err := log.At(60); err != nil || base != at60 || log.Range() != (Range{60, 100}) {
		t.Errorf("range %v with base %v, %v; trimming must stop at the durable VLSN, 60", log.Range(), base, err)
	}
	if _, err := log.Read(60, 100, 1); !errors.Is(err, ErrOutOfRange) {
		t.Errorf("reading the base: %v", err)
	}
	if at, payload := log.Membership(); at != 2 || string(payload) != "2" {
		t.Errorf("membership %d %q, want the trimmed record 2", at, payload)
	}
}

func TestTruncatingADurableRecordPanics(t *testing.T) {
	log := fresh(t, vfs.NewMem())
	write(log, 1, Transaction, 3, 1)
	log.SetDurable(2)
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
		must(t, log.Close())
	}()
	_ = log.Truncate(1)
}

func FuzzStoredRecord(f *testing.F) {
	f.Add(stored{Record: Origin([16]byte{}).Next(1, Transaction, []byte("x")), end: 9, durable: 1}.append(nil))
	f.Fuzz(func(t *testing.T, value []byte) {
		if record, err := decodeStored(value); err == nil && !bytes.Equal(record.append(nil), value) {
			t.Fatalf("%x does not encode back to itself", value)
		}
	})
}

func TestReclaimFreesWhatPebbleHasOverlooked(t *testing.T) {
	const records, size = 400, 50_000
	log := fresh(t, vfs.NewMem())
	defer func() { must(t, log.Close()) }()
	write(log, 1, Transaction, records, size)
	log.SetDurable(records)
	must(t, errors.Join(log.Sync(), log.Reclaim(t.Context()), log.db.Compact(t.Context(), []byte("a"), []byte("z"), false)))
	must(t, errors.Join(log.Trim(records-2), log.Reclaim(t.Context())))
	if left := log.db.Metrics().Table.Local.LiveSize; left > 2<<20 {
		t.Errorf("the tables take %d MiB", left>>20)
	}
	if kept, err := log.Read(records-1, records, 2*size+1000); err != nil || len(kept) != 2 {
		t.Errorf("%d records are left, with %v", len(kept), err)
	}
}

func TestTrimmingInStepsSmallerThanAFileFreesTheDisk(t *testing.T) {
	const records, size = 400, 50_000
	log := fresh(t, vfs.NewMem())
	defer func() { must(t, log.Close()) }()
	write(log, 1, Transaction, records, size)
	log.SetDurable(records)
	must(t, errors.Join(log.Sync(), log.db.Compact(t.Context(), []byte("a"), []byte("z"), false)))
	for to := VLSN(10); to < records; to += 10 {
		must(t, errors.Join(log.Trim(to), log.db.Flush()))
	}
	for giveUp := time.Now().Add(time.Minute); log.db.Metrics().Table.Local.LiveSize > records*size/3; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("the tables take %d MiB", log.db.Metrics().Table.Local.LiveSize>>20)
		}
	}
}
