// Package cookie reads and writes sync cookies in OpenLDAP's form, with one field more.
//
// OpenLDAP takes a cookie apart and keeps only its CSNs. Any other consumer returns it
// whole, and is then served by the exact place in the provider's log that it names.
// Nothing here does I/O.
package cookie

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/linked/feed"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn"
)

// MaxRID is the highest replica ID that OpenLDAP takes.
const MaxRID = 999

// Cookie is a consumer's place. The zero Cookie is that of one that has nothing.
type Cookie struct {
	// RID is the consumer's name for its link, which the provider repeats.
	RID uint16
	// SID is the sender's.
	SID  directory.SID
	CSNs csn.Vector
	// At is nil unless a repnode made the cookie.
	At *Place
}

// Place says which state of which group a consumer has, and of what.
type Place struct {
	Group stream.GroupID
	// View sums up the search and the access rules that applied to it.
	View [8]byte
	feed.Position
}

// String returns the form that goes over the wire.
func (c Cookie) String() string {
	text := fmt.Sprintf("rid=%03d", c.RID)
	if c.SID != 0 {
		text += fmt.Sprintf(",sid=%03x", uint16(c.SID))
	}
	if len(c.CSNs) > 0 {
		text += ",csn=" + c.CSNs.String()
	}
	if at := c.At; at != nil {
		// The CSN has a fixed length, so with it last no cut-off place can be taken for a whole one.
		text += fmt.Sprintf(",at=%x-%x-%d-%s", at.Group[:], at.View[:], uint64(at.VLSN), at.Newest)
	}
	return text
}

// Parse reads a cookie. It reports false, with the zero Cookie, for any other server's
// and for a damaged one.
func Parse(text string) (c Cookie, ok bool) {
	seen := map[string]bool{}
	for field := range strings.SplitSeq(text, ",") {
		key, value, _ := strings.Cut(field, "=")
		if seen[key] || !c.set(key, value) {
			return Cookie{}, false
		}
		seen[key] = true
	}
	return c, true
}

func (c *Cookie) set(key, value string) bool {
	switch key {
	case "rid":
		rid, err := strconv.ParseUint(value, 10, 16)
		c.RID = uint16(rid)
		return err == nil && rid <= MaxRID
	case "sid":
		sid, err := strconv.ParseUint(value, 16, 12)
		c.SID = directory.SID(sid)
		return err == nil && len(value) == 3
	case "csn":
		var err error
		c.CSNs, err = csn.ParseVector(value)
		return err == nil
	case "delcsn":
		_, err := csn.Parse(value)
		return err == nil
	case "at":
		c.At = parsePlace(value)
		return c.At != nil
	}
	return false
}

func parsePlace(text string) *Place {
	parts := strings.Split(text, "-")
	if len(parts) != 4 {
		return nil
	}
	group, badGroup := hex.DecodeString(parts[0])
	view, badView := hex.DecodeString(parts[1])
	at, badVLSN := strconv.ParseUint(parts[2], 10, 63)
	newest, badCSN := directory.ParseCSN(parts[3])
	if badGroup != nil || badView != nil || badVLSN != nil || badCSN != nil || len(group) != len(Place{}.Group) || len(view) != len(Place{}.View) {
		return nil
	}
	return &Place{stream.GroupID(group), [8]byte(view), feed.Position{VLSN: vlsn.VLSN(at), Newest: newest}}
}

// Since returns what the cookie's holder has, for the given view of the given group. It
// reports false if that is unknown, so that every entry must be sent. A place in another
// group or view says nothing: entries may have come into sight with CSNs that the cookie covers.
func (c Cookie) Since(group stream.GroupID, view [8]byte) (feed.Since, bool) {
	switch {
	case c.At == nil:
		return feed.Since{Known: c.CSNs}, len(c.CSNs) > 0
	case c.At.Group != group || c.At.View != view:
		return feed.Since{}, false
	}
	return feed.Since{Known: c.CSNs, At: &c.At.Position}, true
}
