package store

import (
	"fmt"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/kv"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/linked/ledger"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/vlsn"
)

// state is what the store keeps in memory about one position. A writer edits a
// copy and publishes it after the commit, so a failure leaves no trace.
type state struct {
	head       layout.Head
	catalog    *catalog.Catalog
	ledger     *ledger.Ledger
	membership []byte
	terms      []termStart
	names      *tree.Cache
}

type termStart struct {
	first vlsn.VLSN
	term  vlsn.Term
}

func loadState(db kv.Reader) (state, error) {
	st := state{catalog: catalog.Empty(), names: new(tree.Cache)}
	head, found, err := db.Get(layout.HeadKey)
	if err != nil || !found {
		return st, err
	}
	if st.head, err = layout.DecodeHead(head); err != nil {
		return st, err
	}
	settings, found, err := db.Get(layout.SettingsKey)
	if found {
		st.catalog, err = catalog.Decode(settings)
	}
	if err != nil {
		return st, err
	}
	links, found, err := db.Get(layout.LedgerKey)
	if found {
		st.ledger, err = ledger.Decode(links, st.catalog)
	}
	if err != nil {
		return st, err
	}
	members, found, err := db.Get(layout.MembershipKey)
	if err != nil {
		return st, err
	}
	if found {
		st.membership = []byte(members)
	}
	st.followLevel()
	st.terms, err = loadTerms(db)
	return st, err
}

// followLevel starts the blocks of values once the cluster is at a level that can read them.
func (st *state) followLevel() {
	if st.head.Blocks {
		return
	}
	// The node has read the membership before it got here.
	if members := new(pb.Membership); proto.Unmarshal(st.membership, members) != nil || members.GetLevel() < 2 {
		return
	}
	if st.head.Blocks = true; st.head.LastID > 0 {
		st.head.Builds = append(slices.Clip(st.head.Builds), layout.Build{Index: layout.BlocksBuild, Next: 1, Last: st.head.LastID})
	}
}

func loadTerms(db kv.Reader) (terms []termStart, _ error) {
	for pair, err := range kv.Walk(db, layout.Terms.Span()) {
		if err != nil {
			return nil, err
		}
		first, _, err := layout.KeyNumber(pair.Key)
		if err != nil {
			return nil, err
		}
		term, err := layout.DecodeTerm(pair.Value)
		if err != nil {
			return nil, err
		}
		terms = append(terms, termStart{vlsn.VLSN(first), term})
	}
	return terms, nil
}

func (st *state) termAt(v vlsn.VLSN) (vlsn.Term, error) {
	if applied := st.head.Position.VLSN; v > applied {
		return 0, fmt.Errorf("record %d is not applied yet: the store is at %d", v, applied)
	}
	later := sort.Search(len(st.terms), func(i int) bool { return st.terms[i].first > v })
	if later == 0 {
		return 0, nil
	}
	return st.terms[later-1].term, nil
}

// tree returns the directory of this state, as r shows it.
func (st *state) tree(r kv.Reader) tree.Tree {
	return tree.Tree{KV: r, Catalog: st.catalog, LastID: st.head.LastID, Cache: st.names, HasBlocks: st.head.Blocks && !st.head.Building(layout.BlocksBuild)}
}

// version is a published state with the snapshot that goes with it. All views
// of one position share it, which makes a view cost one counter.
type version struct {
	state
	snapshot *kv.Snapshot
	// holders counts the views, the running reads, and the store while this is its current version.
	holders atomic.Int64
	// policies maps the DNs that accounts ask for to their *account.Policy.
	policies sync.Map
	memo     search.Memo
	// A version of the past is read through rewound, which lies over the view present.
	rewound *kv.Layer
	present *View
}

// hold keeps the snapshot open until release. It fails if that is too late.
func (v *version) hold() bool {
	for {
		n := v.holders.Load()
		if n == 0 {
			return false
		}
		if v.holders.CompareAndSwap(n, n+1) {
			return true
		}
	}
}

func (v *version) release() {
	switch {
	case v.holders.Add(-1) != 0:
	case v.present != nil:
		v.present.Close()
	default:
		v.snapshot.Close()
	}
}

// publish shows st to readers. It must describe the latest commit.
func (s *Store) publish(st state) error {
	snapshot, err := s.db.Snapshot()
	if err != nil {
		return err
	}
	next := &version{state: st, snapshot: snapshot}
	next.holders.Store(1)
	if previous := s.current.Swap(next); previous != nil {
		previous.release()
	}
	return nil
}
