package layout

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/vlsn"
)

// The spaces of the history.
const (
	FormerNames Space = 'g'
	Steps       Space = 'h'
	EntrySteps  Space = 'j'
)

// HistorySpaces lists them in order.
var HistorySpaces = []Space{FormerNames, Steps, EntrySteps}

// Micros is a time in Unix microseconds.
type Micros int64

// Time returns m in UTC.
func (m Micros) Time() time.Time { return time.UnixMicro(int64(m)).UTC() }

// StepID is a step's place in the history. The zero StepID is before all.
type StepID struct {
	VLSN vlsn.VLSN
	// Number counts the steps of the transaction from 0.
	Number uint64
}

// Compare orders steps as they were made.
func (s StepID) Compare(other StepID) int {
	return cmp.Or(cmp.Compare(s.VLSN, other.VLSN), cmp.Compare(s.Number, other.Number))
}

func (s StepID) append(b []byte) []byte { return appendUvarints(b, uint64(s.VLSN), s.Number) }

func (d *decoder) stepID() StepID { return StepID{vlsn.VLSN(d.uvarint()), d.uvarint()} }

// StepOp is the kind of a Step. The numbers are stored.
type StepOp uint8

// The kinds of step.
const (
	StepAdd StepOp = iota + 1
	StepModify
	StepDelete
	StepRename
	StepSettings
	// StepForget stands for the erased steps of one ID.
	StepForget
)

// Step is one change in the history.
type Step struct {
	// At is not encoded. Stored is the length of what the step was decoded from.
	At             StepID
	Stored         int
	Op             StepOp
	Time           Micros
	Author, Origin string
	// Undoes is the step that this one reverses, wholly unless Partly is set.
	Undoes StepID
	Partly bool

	ID   ID
	UUID UUID
	// CSN is the change's own, and DN the entry's name before it.
	CSN CSN
	DN  string
	// Was is the entry before the change, for all but an add.
	Was Former
	// NewDN is set for a rename.
	NewDN string
	Edits []Edit
	// Names lists the names that the entry has given up.
	Names []FormerName

	// Before and After are set for a change of settings: see catalog.Catalog.Difference.
	Before, After string
}

// Former is what an entry was apart from its attributes. Its place is set only if that has changed.
type Former struct {
	// UUID is the step's own, unless a link has given the entry another.
	UUID       UUID
	CSN        CSN
	LastStep   StepID
	Parent     ID
	ParentUUID UUID
	Name, RDN  string
}

// Moves reports whether the step takes its entry out of its place.
func (s *Step) Moves() bool { return s.Op == StepDelete || s.Op == StepRename }

// FormerName stands for a normalised RDN below a parent. With the zero UUID it is "uid=…" or "cn=…" for a value.
type FormerName [len(UUID{}) + 12]byte

// NameBelow returns the FormerName of a normalised RDN.
func NameBelow(parent UUID, name string) (n FormerName) {
	sum := sha256.Sum256([]byte(name))
	copy(n[copy(n[:], parent[:]):], sum[:])
	return n
}

// ShortName returns the FormerName of the normal form of a value.
func ShortName(attribute, normal string) FormerName { return NameBelow(UUID{}, attribute+"="+normal) }

func stepKey(space Space, owner []byte, at StepID) string {
	var buf [64]byte
	return string(appendNumber(appendNumber(append(append(buf[:0], byte(space)), owner...), uint64(at.VLSN)), at.Number))
}

func stepsFrom(space Space, owner []byte, first StepID) kv.Span {
	return kv.Span{Start: stepKey(space, owner, first), End: kv.Prefix(string(rune(space)) + string(owner)).End}
}

// StepKey is the key of the StepBlock that ends with a step.
func StepKey(last StepID) string { return stepKey(Steps, nil, last) }

// StepsFrom is the span of the blocks that hold the steps from first on.
func StepsFrom(first StepID) kv.Span { return stepsFrom(Steps, nil, first) }

// StepsOf is the span of the keys that list those of an entry's steps that are not Chained, from first on.
func StepsOf(u UUID, first StepID) kv.Span { return stepsFrom(EntrySteps, u[:], first) }

// From is the span of the keys of the steps that have given up the name, from first on.
func (n FormerName) From(first StepID) kv.Span { return stepsFrom(FormerNames, n[:], first) }

// NamesBelow is the span of the keys of all former names below a parent.
func NamesBelow(parent UUID) kv.Span { return kv.Prefix(string(FormerNames) + string(parent[:])) }

// KeyStep returns the step in a g or j key, or the last of the block under an h key.
func KeyStep(key string) (StepID, error) {
	d := decoder{rest: key}
	switch d.take(1) {
	case string(FormerNames):
		d.take(len(FormerName{}))
	case string(EntrySteps):
		d.take(len(UUID{}))
	}
	return StepID{vlsn.VLSN(d.number()), d.number()}, d.end("key")
}

// DecodeUUID reads the value of a g key.
func DecodeUUID(value string) (u UUID, _ error) {
	d := decoder{rest: value}
	d.fill(u[:])
	return u, d.end("UUID")
}

// IndexPairs emits the pairs by which the step is found.
func (s *Step) IndexPairs(emit func(key, value string)) {
	if !s.Chained() {
		emit(stepKey(EntrySteps, s.UUID[:], s.At), "")
	}
	if s.Swaps() {
		emit(stepKey(EntrySteps, s.Was.UUID[:], s.At), "")
	}
	for _, name := range s.Names {
		emit(stepKey(FormerNames, name[:], s.At), string(s.Was.UUID[:]))
	}
}

// Chained reports whether the step is found by a LastStep, and not by a key. Most steps
// are, since a scattered key for each would cost a modify more than the step itself does.
func (s *Step) Chained() bool { return s.Op == StepRename || s.Op == StepModify && !s.Swaps() }

// Swaps reports whether the step gives its entry another UUID.
func (s *Step) Swaps() bool { return s.Op == StepModify && s.Was.UUID != s.UUID }

// The first byte of a step is its StepOp and these.
const (
	flagPartly = 0x40
	flagSwaps  = 0x80
)

// Encode returns the stored form.
func (s *Step) Encode() string {
	var buf [512]byte
	b := append(buf[:0], byte(s.Op))
	if s.Partly {
		b[0] |= flagPartly
	}
	b = s.Undoes.append(binary.AppendUvarint(b, uint64(s.Time)))
	if b = appendString(appendString(b, s.Author), s.Origin); s.Op == StepSettings {
		return string(appendString(appendString(b, s.Before), s.After))
	}
	if b = append(binary.AppendUvarint(b, uint64(s.ID)), s.UUID[:]...); s.Op == StepForget {
		return string(b)
	}
	if b = appendString(append(b, s.CSN[:]...), s.DN); s.Op == StepAdd {
		return string(b)
	}
	if b = s.Was.LastStep.append(append(b, s.Was.CSN[:]...)); s.Swaps() {
		b[0] |= flagSwaps
		b = append(b, s.Was.UUID[:]...)
	}
	if s.Moves() {
		b = append(binary.AppendUvarint(b, uint64(s.Was.Parent)), s.Was.ParentUUID[:]...)
		b = appendString(appendString(appendString(b, s.Was.Name), s.Was.RDN), s.NewDN)
	}
	b = binary.AppendUvarint(b, uint64(len(s.Names)))
	for _, name := range s.Names {
		b = append(b, name[:]...)
	}
	for i := range s.Edits {
		b = s.Edits[i].append(b)
	}
	return string(b)
}

// Decode reverses Step.Encode. The step shares no memory with its block.
func (stored StoredStep) Decode() (*Step, error) {
	d, s := decoder{rest: strings.Clone(stored.Encoded)}, &Step{At: stored.At, Stored: len(stored.Encoded)}
	var first [1]byte
	d.fill(first[:])
	s.Op, s.Partly = StepOp(first[0]&^(flagPartly|flagSwaps)), first[0]&flagPartly != 0
	s.Time, s.Undoes = Micros(d.uvarint()), d.stepID()
	switch s.Author, s.Origin = d.string(), d.string(); {
	case s.Op == StepSettings:
		s.Before, s.After = d.string(), d.string()
	case s.Op >= StepAdd && s.Op <= StepForget:
		d.entryStep(s, first[0]&flagSwaps != 0)
	default:
		d.fail()
	}
	return s, d.end("step of the history")
}

func (d *decoder) entryStep(s *Step, swaps bool) {
	s.ID = ID(d.uvarint())
	if d.fill(s.UUID[:]); s.Op == StepForget {
		return
	}
	d.fill(s.CSN[:])
	if s.DN = d.string(); s.Op == StepAdd {
		return
	}
	d.fill(s.Was.CSN[:])
	s.Was.LastStep = d.stepID()
	if s.Was.UUID = s.UUID; swaps && s.Op == StepModify {
		d.fill(s.Was.UUID[:])
	}
	if s.Moves() {
		s.Was.Parent = ID(d.uvarint())
		d.fill(s.Was.ParentUUID[:])
		s.Was.Name, s.Was.RDN, s.NewDN = d.string(), d.string(), d.string()
	}
	for range d.count(len(FormerName{})) {
		var name FormerName
		d.fill(name[:])
		s.Names = append(s.Names, name)
	}
	for d.rest != "" {
		s.Edits = append(s.Edits, d.edit())
	}
}
