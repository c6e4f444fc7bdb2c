package application

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/receipts"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

const (
	// keptResults bounds the results that wait for a command to be repeated.
	keptResults = 16 << 20
	// resultOverhead is what one counts for beside its bytes.
	resultOverhead = 40
)

// result is what a command has returned.
type result struct {
	at    vlsn.VLSN
	value []byte
	// lost says that the program had applied the command before a crash, and its result went with that process.
	lost bool
}

// ledger is what the engine keeps beside a program's state. One goroutine at a time may change it.
type ledger struct {
	receipts *receipts.Table

	mu          sync.Mutex
	applied     vlsn.Position
	membership  []byte
	members     membership.Membership
	terms       []*pb.Ledger_Term
	lastCommand vlsn.VLSN
	// results lacks the empty ones, and all before resultsFrom.
	results     []result
	resultsFrom vlsn.VLSN
	resultBytes int
}

// note takes in a record, but not the command that it may hold.
func (l *ledger) note(record vlsn.Record) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if record.VLSN != l.applied.VLSN+1 {
		return fmt.Errorf("%w: record %d follows record %d", pebbledb.ErrDamaged, record.VLSN, l.applied.VLSN)
	}
	if record.Term != l.applied.Term {
		l.terms = append(l.terms, &pb.Ledger_Term{Term: uint64(record.Term), FirstVlsn: uint64(record.VLSN)})
	}
	if l.applied = record.Position; record.Kind == vlsn.Membership {
		l.membership = bytes.Clone(record.Payload)
		l.members, err = membership.Decode(l.membership)
	}
	return err
}

// noteCommand takes in a command that the program has applied.
func (l *ledger) noteCommand(id receipts.ID, r result) {
	l.receipts.Add(receipts.Receipt{ID: id, VLSN: r.at})
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lastCommand = r.at; len(r.value) == 0 && !r.lost {
		return
	}
	l.results, l.resultBytes = append(l.results, r), l.resultBytes+len(r.value)+resultOverhead
	for oldest := l.receipts.Oldest(); len(l.results) > 0 && (l.resultBytes > keptResults || l.results[0].at < oldest); {
		l.resultsFrom, l.resultBytes = l.results[0].at+1, l.resultBytes-len(l.results[0].value)-resultOverhead
		l.results[0] = result{}
		l.results = l.results[1:]
	}
}

// resultAt returns the result of an applied command that has a receipt.
func (l *ledger) resultAt(at vlsn.VLSN) result {
	l.mu.Lock()
	defer l.mu.Unlock()
	if i, found := slices.BinarySearchFunc(l.results, at, func(r result, at vlsn.VLSN) int { return cmp.Compare(r.at, at) }); found {
		return l.results[i]
	}
	return result{at: at, lost: at < l.resultsFrom}
}

// Applied returns the position of the last record.
func (l *ledger) Applied() vlsn.Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.applied
}

func (l *ledger) point() (vlsn.Position, []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.applied, l.membership
}

// Membership returns the payload of the last membership record.
func (l *ledger) Membership() []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.membership
}

func (l *ledger) level() stream.Level {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.members.Application.Level
}

// TermAt returns the term of an applied record, and 0 for VLSN 0.
func (l *ledger) TermAt(v vlsn.VLSN) (vlsn.Term, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if v > l.applied.VLSN {
		return 0, fmt.Errorf("record %d is not applied", v)
	}
	for _, term := range slices.Backward(l.terms) {
		if term.GetFirstVlsn() <= uint64(v) {
			return vlsn.Term(term.GetTerm()), nil
		}
	}
	return 0, nil
}

// Receipt finds one of the latest commands.
func (l *ledger) Receipt(id receipts.ID) (vlsn.VLSN, bool) { return l.receipts.Find(id) }

// encode returns the ledger's stored form. Nothing may change the ledger meanwhile.
func (l *ledger) encode() *pb.Ledger {
	out := &pb.Ledger{
		Applied: stream.EncodePosition(l.applied), Membership: l.membership, Terms: slices.Clip(l.terms), LastCommand: uint64(l.lastCommand),
		Receipts: make([]byte, 0, 18*min(l.applied.VLSN, receipts.Window)+vlsn.VLSN(l.resultBytes)),
	}
	var previous vlsn.VLSN
	results := l.results
	for receipt := range l.receipts.All() {
		for len(results) > 0 && results[0].at < receipt.VLSN {
			results = results[1:]
		}
		r := result{lost: receipt.VLSN < l.resultsFrom}
		if len(results) > 0 && results[0].at == receipt.VLSN {
			r = results[0]
		}
		length := uint64(len(r.value)) + 1
		if r.lost {
			length = 0
		}
		out.Receipts = binary.AppendUvarint(append(out.Receipts, receipt.ID[:]...), uint64(receipt.VLSN-previous))
		out.Receipts, previous = append(binary.AppendUvarint(out.Receipts, length), r.value...), receipt.VLSN
	}
	return out
}

var errLedger = errors.New("has a malformed ledger")

// decodeLedger reads what encode has returned. Nil gives an empty ledger.
func decodeLedger(in *pb.Ledger) (l *ledger, err error) {
	l = &ledger{receipts: receipts.NewTable(receipts.Window), membership: in.GetMembership(), terms: in.GetTerms()}
	if in.GetApplied().GetVlsn() == 0 {
		return l, nil
	}
	var badPosition, badMembers error
	l.applied, badPosition = stream.DecodePosition(in.GetApplied())
	if l.members, badMembers = membership.Decode(l.membership); badPosition != nil || badMembers != nil {
		return nil, errLedger
	}
	var id receipts.ID
	for at, rest := vlsn.VLSN(0), in.GetReceipts(); len(rest) > 0; {
		rest = rest[copy(id[:], rest):]
		step, n := binary.Uvarint(rest)
		length, m := binary.Uvarint(rest[max(n, 0):])
		if n <= 0 || m <= 0 || length > uint64(len(rest)-n-m)+1 {
			return nil, errLedger
		}
		rest, at = rest[n+m:], at+vlsn.VLSN(step)
		size := max(length, 1) - 1
		l.noteCommand(id, result{at, bytes.Clone(rest[:size]), length == 0})
		rest = rest[size:]
	}
	l.lastCommand = vlsn.VLSN(in.GetLastCommand())
	return l, nil
}
