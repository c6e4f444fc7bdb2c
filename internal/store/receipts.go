package store

import (
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/vlsn"
)

// storedReceipts keeps the latest request IDs in the store. Only the store's writer changes it.
type storedReceipts struct {
	*receipts.Table
	// batches holds the VLSNs of the stored keys, oldest first.
	batches []vlsn.VLSN
}

func loadReceipts(db kv.Reader) (*storedReceipts, error) {
	r := &storedReceipts{Table: receipts.NewTable(receipts.Window)}
	for pair, err := range kv.Walk(db, layout.Receipts.Span()) {
		if err != nil {
			return nil, err
		}
		batch, err := layout.DecodeReceipts(pair.Value)
		if err != nil {
			return nil, err
		}
		r.add(batch, 0)
	}
	return r, nil
}

// write stores fresh under one key, and deletes the keys that have left the
// window. It changes nothing in memory, and returns their number for add.
func (r *storedReceipts) write(b *kv.Batch, fresh []layout.Receipt) (expired int) {
	if len(fresh) == 0 {
		return 0
	}
	b.Set(layout.ReceiptsKey(fresh[len(fresh)-1].VLSN), layout.EncodeReceipts(fresh))
	for oldest := r.Oldest(); expired < len(r.batches) && r.batches[expired] < oldest; expired++ {
		b.Delete(layout.ReceiptsKey(r.batches[expired]))
	}
	return expired
}

// add takes in what write has stored.
func (r *storedReceipts) add(fresh []layout.Receipt, expired int) {
	if len(fresh) > 0 {
		r.batches = append(r.batches[expired:], fresh[len(fresh)-1].VLSN)
		r.Add(fresh...)
	}
}

// Receipt returns the VLSN of the transaction with a request ID, if it is among the last receipts.Window that are applied.
func (s *Store) Receipt(id receipts.ID) (vlsn.VLSN, bool) { return s.receipts.Find(id) }
