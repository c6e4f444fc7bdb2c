package layout

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/repnode/repnode/vlsn/pebbledb"
)

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendUvarints(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// decoder reads fields until one fails, and zero values from then on. The
// strings that it returns share the memory of its input.
type decoder struct {
	rest   string
	failed bool
}

func (d *decoder) fail() { d.rest, d.failed = "", true }

func (d *decoder) check(what string) error {
	if d.failed {
		return fmt.Errorf("%w: malformed %s", pebbledb.ErrDamaged, what)
	}
	return nil
}

func (d *decoder) end(what string) error {
	d.failed = d.failed || d.rest != ""
	return d.check(what)
}

func (d *decoder) take(n int) (s string) {
	if n > len(d.rest) {
		d.fail()
		return ""
	}
	s, d.rest = d.rest[:n], d.rest[n:]
	return s
}

func (d *decoder) uvarint() (n uint64) {
	if d.rest != "" && d.rest[0] < 0x80 {
		n, d.rest = uint64(d.rest[0]), d.rest[1:]
		return n
	}
	for i := 0; i < len(d.rest) && i < binary.MaxVarintLen64; i++ {
		n |= uint64(d.rest[i]&0x7f) << (7 * i)
		if d.rest[i] < 0x80 {
			d.rest = d.rest[i+1:]
			return n
		}
	}
	d.fail()
	return 0
}

// count reads a number of items that take at least size bytes each, so that a
// damaged count cannot cause a huge allocation.
func (d *decoder) count(size int) int {
	n := d.uvarint()
	if n > uint64(len(d.rest)) || int(n)*size > len(d.rest) {
		d.fail()
		return 0
	}
	return int(n)
}

func (d *decoder) string() (s string) {
	if rest := d.rest; rest != "" && rest[0] < 0x80 && int(rest[0]) < len(rest) {
		s, d.rest = rest[1:1+int(rest[0])], rest[1+int(rest[0]):]
		return s
	}
	return d.take(d.count(1))
}

func (d *decoder) number() (n uint64) {
	size := d.take(1)
	if size == "" || size[0] > 8 {
		d.fail()
		return 0
	}
	for _, b := range []byte(d.take(int(size[0]))) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (d *decoder) term() string {
	term, rest, found := strings.Cut(d.rest, endOfTerm)
	if d.rest = rest; !found {
		d.fail()
	}
	return term
}

func (d *decoder) fill(b []byte) { copy(b, d.take(len(b))) }
