package folder

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/proto"

	pb "github.com/repnode/repnode/proto"
	"github.com/repnode/repnode/stream"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// Data is one log with its store.
type Data struct {
	fs     vfs.FS
	Dir    string
	number int
}

// Log returns the log's folder.
func (d Data) Log() string { return d.fs.PathJoin(d.Dir, "log") }

// Store returns the folder of the store with the given number.
func (d Data) Store(n uint64) string { return d.fs.PathJoin(d.Dir, fmt.Sprintf("store-%d", n)) }

// Adopt moves a finished copy into place as the store with the given number.
func (d Data) Adopt(staging string, n uint64) error {
	if err := d.fs.RemoveAll(d.Store(n)); err != nil {
		return err
	}
	if err := d.fs.Rename(staging, d.Store(n)); err != nil {
		return err
	}
	return errors.Join(pebbledb.SyncDir(d.fs, d.Dir), pebbledb.SyncDir(d.fs, d.fs.PathDir(staging)))
}

// Stores returns the folders of the stores that there are.
func (d Data) Stores() (dirs []string) {
	names, _ := d.fs.List(d.Dir) // A folder that cannot be listed has none to offer.
	for _, name := range names {
		if strings.HasPrefix(name, "store-") {
			dirs = append(dirs, d.fs.PathJoin(d.Dir, name))
		}
	}
	return dirs
}

// Sweep removes the stores that an automatic restore left behind: all but number n.
func (d Data) Sweep(n uint64) (err error) {
	for _, path := range d.Stores() {
		if path != d.Store(n) {
			err = errors.Join(err, d.fs.RemoveAll(path))
		}
	}
	return err
}

// Identity is what a data folder knows about itself. It is the log's label, so
// that a restore switches the log and the store in one commit.
type Identity struct {
	Group stream.GroupID
	// Member is zero in a folder that an operator restored, until it joins.
	Member stream.MemberID
	// Name is empty until the folder is first served.
	Name    string
	Founder bool
	// Retired says why the folder has left its group for good, if it has.
	Retired string
	// TurnedAway says why its group will no longer have it, if so.
	TurnedAway string
	Store      uint64
	// FromBackup says that the folder was filled from a backup file, and has not been told to join as a voter.
	FromBackup bool
	// MayLackRecords says that damage may have cost the log records that the member acknowledged.
	MayLackRecords bool
	// Witness says that the folder has no store.
	Witness bool
}

// Encode returns the identity as a label.
func (id Identity) Encode() []byte {
	label, err := proto.Marshal(&pb.Identity{
		Group: id.Group[:], Member: id.Member[:], Name: id.Name, Founder: id.Founder,
		Retired: strings.ToValidUTF8(id.Retired, "?"), TurnedAway: strings.ToValidUTF8(id.TurnedAway, "?"), Store: id.Store,
		FromBackup: id.FromBackup, MayLackRecords: id.MayLackRecords, Witness: id.Witness,
	})
	if err != nil {
		panic(fmt.Sprintf("folder: encoding %+v: %v", id, err))
	}
	return label
}

// DecodeIdentity reads a label.
func DecodeIdentity(label []byte) (Identity, error) {
	var in pb.Identity
	if err := proto.Unmarshal(label, &in); err != nil || len(in.GetGroup()) != 16 || len(in.GetMember()) != 16 {
		return Identity{}, fmt.Errorf("%w: the log does not say whose it is", pebbledb.ErrDamaged)
	}
	return Identity{
		Group: stream.GroupID(in.GetGroup()), Member: stream.MemberID(in.GetMember()), Name: in.GetName(),
		Founder: in.GetFounder(), Retired: in.GetRetired(), TurnedAway: in.GetTurnedAway(), Store: in.GetStore(),
		FromBackup: in.GetFromBackup(), MayLackRecords: in.GetMayLackRecords(), Witness: in.GetWitness(),
	}, nil
}
