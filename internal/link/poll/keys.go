package poll

import (
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/csn"
	"github.com/repnode/repnode/internal/store/layout"
)

const (
	entryUUID       = "entryUUID"
	entryCSN        = "entryCSN"
	nsUniqueID      = "nsUniqueId"
	modifyTimestamp = "modifyTimestamp"
)

// Keys names the attributes that hold a server's IDs and versions.
type Keys struct{ ID, Version string }

// choices has the best first. On 389-ds every entry has an nsUniqueId, but only newer ones an entryUUID.
var choices = []Keys{{entryUUID, entryCSN}, {nsUniqueID, modifyTimestamp}, {entryUUID, modifyTimestamp}}

// chooseKeys picks the best that a server's entry offers.
func chooseKeys(e directory.Entry) (Keys, error) {
	for _, k := range choices {
		if e.Value(k.ID) != "" && e.Value(k.Version) != "" {
			return k, nil
		}
	}
	return Keys{}, fmt.Errorf("%.512q shows neither entryUUID with entryCSN, nor nsUniqueId or entryUUID with modifyTimestamp: let the bind name read them", e.DN)
}

// HasCSNs reports whether versions are CSNs, which the copy then keeps.
func (k Keys) HasCSNs() bool { return k.Version == entryCSN }

// Read returns an entry's ID and version. An entry that was loaded without a timestamp gets one with its first change.
func (k Keys) Read(e directory.Entry) (item Item, err error) {
	id, err := hex.DecodeString(strings.ReplaceAll(e.Value(k.ID), "-", ""))
	if err != nil || len(id) != len(item.ID) {
		return item, errKey(e, k.ID)
	}
	item.ID = layout.UUID(id)
	if text := e.Value(k.Version); k.HasCSNs() {
		item.CSN, err = csn.Parse(text)
	} else if text != "" {
		item.Modified, err = time.Parse("20060102150405Z0700", text)
		item.Modified = item.Modified.UTC()
	}
	if err != nil {
		return item, errKey(e, k.Version)
	}
	return item, nil
}

func errKey(e directory.Entry, name string) error {
	return fmt.Errorf("%.512q has come without a valid %s: let the bind name read that", e.DN, name)
}

// spell returns an ID as its server writes it.
func (k Keys) spell(id layout.UUID) string {
	if k.ID == nsUniqueID {
		return fmt.Sprintf("%x-%x-%x-%x", id[:4], id[4:8], id[8:12], id[12:])
	}
	return id.String()
}
