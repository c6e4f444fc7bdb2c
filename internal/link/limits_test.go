package link_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	storetree "github.com/repnode/repnode/internal/store/tree"
)

// atTheLimits is an entry that may not gain one more byte, value or attribute.
type atTheLimits struct {
	values, attributes int
	// full says that it has all the bytes that an entry may have.
	full  bool
	limit string
}

// changes returns an add and the modifies that fill the entry, with the longest DN and attribute names.
func (shape atTheLimits) changes(random *rand.Rand) (changes []directory.Change, name string) {
	cn := strings.Repeat("n", directory.MaxDNSize-len(dn("cn=")))
	changes = append(changes, directory.Add(dn("cn="+cn), directory.Attr("objectClass", "device")))
	const frame = 4
	room := storetree.MaxEntryBytes - len("objectClass"+"device"+"cn"+cn) - 2*frame
	attributes, values := shape.attributes-2, shape.values-2
	room -= attributes*storetree.MaxAttributeName + values*frame
	// A longer name is no harder for one value, but two million would take minutes to write.
	nameLength := storetree.MaxAttributeName
	if !shape.full {
		nameLength = len("description;x-0000")
	}
	for a := range attributes {
		name = (fmt.Sprintf("description;x-%04d", a) + strings.Repeat("o", nameLength))[:nameLength]
		mod := directory.AddValues(name)
		for range values / (attributes - a) {
			value := strconv.FormatInt(int64(values), 36)
			if shape.full {
				length := room / values
				if values > 1 {
					length -= random.IntN(length / 20)
				}
				value += "-" + strings.Repeat("x", length-len(value)-1)
			}
			mod.Values, values, room = append(mod.Values, value), values-1, room-len(value)
		}
		changes = append(changes, directory.Modify(changes[0].DN, mod))
	}
	return changes, name
}

// TestWhateverTheMasterAcceptsEveryReaderCarries is promise 7.
func TestWhateverTheMasterAcceptsEveryReaderCarries(t *testing.T) {
	if effort.Reduced() {
		t.Skip("it moves many megabytes")
	}
	t.Logf("-seed %d", *firstSeed)
	random := rand.New(rand.NewPCG(*firstSeed, 7))
	for _, shape := range []atTheLimits{
		{values: 7 + random.IntN(8), attributes: 3 + random.IntN(3), full: true, limit: "60 MiB"},
		{values: 1000 + random.IntN(100_000), attributes: storetree.MaxAttributes, full: true, limit: "60 MiB"},
		{values: storetree.MaxEntryValues, attributes: 20 + random.IntN(20), limit: "2000000 values"},
	} {
		t.Run(fmt.Sprintf("%d values in %d attributes", shape.values, shape.attributes), func(t *testing.T) {
			patient := func(c *env.Config) { c.ElectionTimeout = 20 * time.Second }
			p, c := newSiteOf(t, 1, 2, patient), newSiteOf(t, 2, 1, patient)
			p.write(grouptest.SuffixEntry())
			changes, name := shape.changes(random)
			for part := range slices.Chunk(changes, 1+len(changes)/8) {
				p.write(part...)
			}
			entry := changes[0].DN
			if err := p.try(directory.Modify(entry, directory.AddValues(name, "?"))); !errors.Is(err, directory.ErrLimitExceeded) || !strings.Contains(err.Error(), shape.limit) {
				t.Fatalf("one more value gives %.300v", err)
			}
			exported := export(t, p.Client(p.Master().Others()[0]))
			_, err := p.Client().Backup(grouptest.Context(t), filepath.Join(t.TempDir(), "backup"), nil)
			must(t, err)

			// Loaded elsewhere under its old UUID, it is another version of the same entry, and loses to the next change.
			reader, err := ldif.NewReader(bytes.NewReader(exported), ldif.Options{})
			must(t, err)
			for record, err := reader.Next(); !errors.Is(err, io.EOF); record, err = reader.Next() {
				must(t, err)
				_, err = service.Single(c.Client().Write(grouptest.Context(t), service.Batch{Import: true, Transactions: []service.Transaction{{Changes: []directory.Change{record.Change}}}}))
				must(t, err)
			}
			last := changes[len(changes)-1].Mods[0].Values[0]
			p.write(directory.Modify(entry, directory.DeleteValues(name, last), directory.AddValues(name, "?"+last[1:])))
			c.follow("p", p)
			c.awaitFollowing("p")
			if got, want := export(t, c.Client()), export(t, p.Client()); len(got) != len(want) || !bytes.Contains(got, []byte(": ?")) {
				t.Errorf("the link has brought %d bytes of %d", len(got), len(want))
			}
			c.stop()
			p.write(directory.Delete(entry))
			p.Verify()
		})
	}
}

func export(t *testing.T, client *api.Client) []byte {
	var text bytes.Buffer
	out := ldif.NewWriter(&text)
	for entry, err := range client.Export(grouptest.Context(t), service.Consistency{Linearizable: true}) {
		must(t, errors.Join(err, out.WriteEntry(entry)))
	}
	must(t, out.Flush())
	return text.Bytes()
}
