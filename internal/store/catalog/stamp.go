package catalog

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/repnode/repnode/directory"
)

// SchemaStamp rises with every change of the schema. It counts Unix seconds, and is zero until the first.
type SchemaStamp uint32

// SchemaStamp returns the stamp of the schema.
func (c *Catalog) SchemaStamp() SchemaStamp { return SchemaStamp(c.stored.SchemaStamp) }

// Next returns the stamp after a change: above s, so that a clock that is behind cannot
// hide the change, and no lower than that of the sender of a push.
func (s SchemaStamp) Next(now time.Time, sender SchemaStamp) SchemaStamp {
	return SchemaStamp(min(max(int64(s)+1, now.Unix(), int64(sender)), math.MaxUint32))
}

// String returns the stamp as a value of nsSchemaCSN.
func (s SchemaStamp) String() string { return fmt.Sprintf("%08x000000000000", uint32(s)) }

// ParseSchemaStamp reads a value of nsSchemaCSN. It fails with ErrInvalidSyntax.
func ParseSchemaStamp(text string) (SchemaStamp, error) {
	if len(text) == len(SchemaStamp(0).String()) {
		seconds, err := strconv.ParseUint(text[:8], 16, 32)
		if _, errRest := strconv.ParseUint(text[8:], 16, 48); err == nil && errRest == nil {
			return SchemaStamp(seconds), nil
		}
	}
	return 0, directory.ErrInvalidSyntax.Errorf("nsSchemaCSN must have 20 hexadecimal digits")
}
