package host

import (
	"context"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// Token names one record of one group's log. A term has one master, so a term and
// a VLSN never name two records.
type Token struct {
	Group stream.GroupID
	Term  vlsn.Term
	VLSN  vlsn.VLSN
}

// String returns "group-term-vlsn", or "" for the zero Token.
func (t Token) String() string {
	if t == (Token{}) {
		return ""
	}
	text := append(hex.AppendEncode(make([]byte, 0, 48), t.Group[:]), '-')
	text = append(strconv.AppendUint(text, uint64(t.Term), 10), '-')
	return string(strconv.AppendUint(text, uint64(t.VLSN), 10))
}

// ParseToken reads what String returned.
func ParseToken(text string) (Token, error) {
	if text == "" {
		return Token{}, nil
	}
	if parts := strings.SplitN(text, "-", 3); len(parts) == 3 {
		group, badGroup := hex.DecodeString(parts[0])
		term, badTerm := strconv.ParseUint(parts[1], 10, 64)
		v, badVLSN := strconv.ParseUint(parts[2], 10, 64)
		if badGroup == nil && badTerm == nil && badVLSN == nil && len(group) == len(stream.GroupID{}) {
			return Token{stream.GroupID(group), vlsn.Term(term), vlsn.VLSN(v)}, nil
		}
	}
	return Token{}, fmt.Errorf("%.80q is %w", text, ErrBadToken)
}

// Token returns the token of a position in this member's log.
func (h *Host) Token(at vlsn.Position) Token { return Token{h.Group(), at.Term, at.VLSN} }

// Await waits until the token's record is applied here, or is known never to be. The zero Token needs no wait.
func (h *Host) Await(ctx context.Context, t Token) error {
	if t == (Token{}) {
		return nil
	} else if t.Group != h.Group() {
		return fmt.Errorf("the token %w (%s) than this node (%s)", node.ErrOtherGroup, t.Group, h.Group())
	}
	if h.node.Witness() {
		return errWitness
	}
	for {
		store := h.node.Store()
		applied := store.Applied()
		if applied.VLSN >= t.VLSN {
			term, err := store.TermAt(t.VLSN)
			if err == nil && term != t.Term {
				return ErrRolledBack
			}
			return err
		}
		// Terms never go down along the log, so no record of the token's term can still come.
		if applied.Term > t.Term {
			return ErrRolledBack
		}
		if err := h.CatchUp(ctx, applied.VLSN+1); err != nil {
			return err
		}
	}
}
