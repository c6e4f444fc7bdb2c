package tree

import (
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
)

// Every member must hold what one transaction writes in one batch, at each replay too. A record's
// size does not bound that: a short delete may remove a huge entry, each value's key repeats its
// attribute's name, and a substring index has a key for each byte of a value.
const (
	// MaxWeight bounds the keys that one transaction sets and deletes for values.
	MaxWeight = 1 << 24
	// MaxBytes bounds the bytes of all its keys and values.
	MaxBytes = 1 << 30
	// maxDeleteBytes is for the delete of one entry, which may have grown while there was no limit. A batch ends at 4 GiB.
	maxDeleteBytes = 3 << 30

	// changeBytes covers the keys of a change that go with no value: those of its CSNs and its classes.
	changeBytes = 512
	// roughBytes is how far index keys are counted by their largest size, which spares small transactions the normalising.
	roughBytes = 1 << 20
)

// weight is what an editor's changes cost, also if it has no batch.
type weight struct {
	// Weight estimates how many keys they have set and deleted for values.
	Weight int
	// Limited makes a long modify end as soon as it is past a limit.
	Limited bool
	// unlayered counts the bytes that are not in Writes. An editor with a batch leaves index keys out of it.
	unlayered int64
	// Recorded is at least what the history takes of the values, if that is kept.
	Recorded int64
	// spilled is how many bytes each entry's spilled values have gained.
	spilled map[layout.ID]int64
}

// Bytes returns about how many bytes applying the changes writes.
func (ed *Editor) Bytes() int64 { return int64(ed.Writes.Written) + ed.unlayered + ed.Recorded }

// CheckWeight refuses the changes so far if they are past MaxWeight or MaxBytes.
func (ed *Editor) CheckWeight() error { return ed.checkWeight(MaxBytes) }

// CheckLoneDelete is CheckWeight for a transaction that only deletes one entry.
func (ed *Editor) CheckLoneDelete() error { return ed.checkWeight(maxDeleteBytes) }

func (ed *Editor) checkWeight(maxBytes int64) error {
	switch {
	case ed.Weight > MaxWeight:
		return directory.ErrLimitExceeded.Errorf("the transaction changes more than the limit of %d values and index terms; make it in parts", MaxWeight)
	case ed.Bytes() > maxBytes:
		return directory.ErrLimitExceeded.Errorf("applying the transaction writes more than the limit of %d GiB; make it in parts", maxBytes>>30)
	}
	return nil
}

// Weigh counts the values that are in the entry itself. Spilled ones are counted as they are read.
func (ed *Editor) Weigh(attributes ...layout.Attribute) error {
	for _, a := range attributes {
		kind, err := ed.Catalog.SharedKind(a.Name)
		if err != nil {
			return err
		}
		ed.weighValues(kind, a.Values...)
	}
	return nil
}

func (ed *Editor) weighValues(kind *catalog.Kind, values ...string) {
	if ed.Catalog.KeepsHistory() {
		ed.Recorded += TextBytes(values)
	}
	for _, value := range values {
		switch ed.Weight += kind.Weight(len(value)); {
		case ed.batch != nil:
		case ed.unlayered < roughBytes:
			ed.unlayered += int64(kind.MostKeyBytes())
		default:
			ed.unlayered += int64(kind.KeyBytes(value))
		}
	}
}

// weighBlocks counts, in an editor that does not write them, up to so many blocks of a as a quarter full.
func (ed *Editor) weighBlocks(a layout.Attribute, touched int) {
	if ed.batch == nil && a.Spilled > 0 {
		ed.unlayered += int64(min(uint64(touched), a.Next/layout.BlockValues+1)) * layout.MaxBlockBytes / 4
	}
}
