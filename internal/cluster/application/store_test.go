package application

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/repnode/repnode/internal/check/powercut"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const dir = "/store"

// text is a state in memory: all commands, joined.
type text struct{ value string }

func (x *text) Snapshot() func(io.Writer) error {
	value := x.value
	return func(w io.Writer) error {
		_, err := io.WriteString(w, value)
		return err
	}
}

func (x *text) Restore(r io.Reader) error {
	value, err := io.ReadAll(r)
	x.value = string(value)
	return err
}

func (x *text) apply(c Command) ([]byte, error) {
	x.value += string(c.Data)
	return []byte(x.value), nil
}

// history returns a founding membership, and a command for each letter.
func history(letters string) []vlsn.Record {
	members := membership.Found(stream.GroupID{1}, stream.Peer{ID: stream.MemberID{1}}, stream.Offer{Application: stream.Application{Name: "text", Level: 1}})
	records := []vlsn.Record{vlsn.Origin(members.Group).Next(1, vlsn.Membership, members.Encode())}
	for i, letter := range []byte(letters) {
		records = append(records, records[i].Next(vlsn.Term(1+i/2), vlsn.Transaction, encode(receipts.ID{letter}, 1, []byte{letter})))
	}
	return records
}

func open(t *testing.T, m *Machine, fs vfs.FS, dir string) *store {
	t.Helper()
	opened, err := m.Open(fs, dir, func(err error) { t.Error(err) })
	must(t, err)
	if m.Apply != nil {
		must(t, opened.(*store).Load())
	}
	return opened.(*store)
}

func TestAPowerCutLeavesAStoreThatIsWholeUpToWhatItHadFlushed(t *testing.T) {
	const letters = "abcdef"
	records, disk := history(letters), powercut.New()
	program := func() (*Machine, *text) {
		state := new(text)
		return &Machine{Apply: state.apply, Memory: state}, state
	}
	cuts := disk.Record(func() {
		// A program, then a tool without it, and then the program again.
		for i, part := range [][]vlsn.Record{records[:3], records[3:5], records[5:]} {
			m, _ := program()
			if i == 1 {
				m = new(Machine)
			}
			s := open(t, m, disk, dir)
			must(t, s.Apply(part))
			_, _, err := s.Checkpoint(fmt.Sprint("/copy", i))
			must(t, errors.Join(err, s.Close()))
			disk.Step(int(part[len(part)-1].VLSN))
		}
	})
	for _, cut := range cuts {
		m, state := program()
		s := open(t, m, cut.FS, dir)
		at := int(s.Applied().VLSN)
		if at < cut.Step || state.value != letters[:max(at-1, 0)] {
			t.Fatalf("record %d was flushed, and it opens at %d with %q", cut.Step, at, state.value)
		}
		for i := 1; i < at; i++ {
			v, _ := s.Receipt(receipts.ID{letters[i-1]})
			if term, _ := s.TermAt(v); v != records[i].VLSN || term != records[i].Term || string(s.resultAt(v).value) != letters[:i] {
				t.Fatalf("command %d has VLSN %d, term %d and the result %q", i, v, term, s.resultAt(v).value)
			}
		}
		must(t, s.Close())
	}
}

// ahead is a state on disk that says how far it is.
type ahead struct {
	text
	index uint64
}

func (a *ahead) Open(string) (uint64, error) { return a.index, nil }
func (*ahead) Sync() error                   { return nil }
func (*ahead) Checkpoint(string) error       { return nil }
func (*ahead) Close() error                  { return nil }

func TestAStateOnDiskGetsOnlyTheCommandsThatItLacks(t *testing.T) {
	fs, state := vfs.NewMem(), &ahead{index: 3}
	s := open(t, &Machine{Apply: state.apply, Disk: state}, fs, dir)
	must(t, errors.Join(s.Apply(history("abcd")), s.Close()))
	state.index = 5
	s = open(t, &Machine{Apply: state.apply, Disk: state}, fs, dir)
	if _, found := s.Receipt(receipts.ID{'b'}); state.value != "cd" || !found || !s.resultAt(3).lost || string(s.resultAt(4).value) != "c" {
		t.Errorf("it has applied %q, with the results %+v and %+v", state.value, s.resultAt(3), s.resultAt(4))
	}
	must(t, s.Close())

	state.index = 4
	behind, err := (&Machine{Apply: state.apply, Disk: state}).Open(fs, dir, nil)
	must(t, err)
	if err := behind.(*store).Load(); !errors.Is(err, pebbledb.ErrDamaged) {
		t.Errorf("a state that has lost what it had synced gives %v", err)
	}
	must(t, behind.Close())
}

func TestAStoreThatHasBeenReplacedGivesNoCheckpoint(t *testing.T) {
	fs, state := vfs.NewMem(), new(text)
	m := &Machine{Apply: state.apply, Memory: state}
	old := open(t, m, fs, dir)
	must(t, old.Apply(history("ab")))
	fresh := open(t, m, fs, "/fresh")
	if at, _, err := old.Checkpoint("/copy"); err == nil {
		t.Errorf("it claims VLSN %d for a snapshot of VLSN %d", at.VLSN, old.Flushed())
	}
	must(t, fresh.Close())
}

func TestUnpackingSurvivesAPowerCutAndStaysInItsFolder(t *testing.T) {
	disk, names := powercut.New(), []string{"db/a file", "db/deep/\xff", "top"}
	must(t, errors.Join(pebbledb.MakeDir(disk, "/from/db/deep"), pebbledb.MakeDir(disk, "/from/empty"), pebbledb.MakeDir(disk, dir)))
	for _, name := range names {
		must(t, writeSmall(disk, "/from/"+name, []byte(name)))
	}
	must(t, pack(disk, "/from", dir, copyFile))
	for _, cut := range disk.Record(func() { must(t, unpack(disk, dir)) }) {
		must(t, unpack(cut.FS, dir))
		for _, name := range names {
			if body, err := readSmall(cut.FS, dir+"/state/"+name); err != nil || string(body) != name {
				t.Fatalf("%q has %q, %v", name, body, err)
			}
		}
		_, err := cut.FS.Stat(dir + "/state/empty")
		must(t, err)
	}
	must(t, writeSmall(disk, dir+"/"+listFile, []byte("../../outside\x00")))
	if err := unpack(disk, dir); !errors.Is(err, pebbledb.ErrDamaged) {
		t.Errorf("a name outside the folder gives %v", err)
	}
}

func FuzzReaders(f *testing.F) {
	records, whole := history("ab"), new(strings.Builder)
	l, _ := decodeLedger(nil)
	for _, record := range records {
		l.noteCommand(receipts.ID{byte(record.VLSN)}, result{at: record.VLSN, value: []byte("result")})
		must(f, errors.Join(l.note(record), new(Machine).Describe(whole, record)))
	}
	f.Add(l.encode().GetReceipts())
	f.Add(records[1].Payload)
	f.Add([]byte(whole.String()))
	f.Fuzz(func(t *testing.T, data []byte) {
		saved := l.encode()
		saved.Receipts = data
		_, _ = decodeLedger(saved)
		_, _ = parseLoss(string(data), stream.GroupID{})
		fs := vfs.NewMem()
		must(t, errors.Join(pebbledb.MakeDir(fs, dir), writeSmall(fs, dir+"/backlog-1", data)))
		_, _ = new(Machine).Open(fs, dir, nil)

		// Whatever is a command survives being written down as lost.
		record := vlsn.Record{Position: vlsn.Position{VLSN: 7, Term: 2}, Kind: vlsn.Transaction, Payload: data}
		if command, is, _ := Decode(record, stream.GroupID{}); is {
			var line strings.Builder
			must(t, new(Machine).Describe(&line, record))
			loss, err := parseLoss(line.String(), stream.GroupID{})
			command.Since = 1
			if must(t, err); len(loss.Commands) != 1 || fmt.Sprint(loss.Commands[0]) != fmt.Sprint(command) {
				t.Errorf("%v comes back as %v", command, loss.Commands)
			}
		}
	})
}
