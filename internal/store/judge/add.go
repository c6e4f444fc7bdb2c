package judge

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
	pb "github.com/repnode/repnode/proto"
)

// draft is a valid new entry that has no place and no stamp yet.
type draft struct {
	attributes []layout.Attribute
	// kinds goes with attributes, but for the structuralObjectClass at their end.
	kinds     []*catalog.Kind
	uuid      layout.UUID
	givenUUID bool

	// places finds an attribute by its name once there are many, and joined lists those that were given in several parts.
	places map[string]int
	joined []int
}

// gather starts a draft from the given attributes. forbidden refuses the first that only the server may write.
func gather(c *catalog.Catalog, given []directory.Attribute, l licence) (d draft, forbidden, _ error) {
	d = draft{
		attributes: make([]layout.Attribute, 0, len(given)+2), kinds: make([]*catalog.Kind, 0, len(given)+1),
	}
	for _, a := range given {
		kind, values, err := checkMod(c, directory.Mod{Op: directory.ModAdd, Attribute: a})
		switch {
		case l.imported && kind != nil && restamped(kind):
			continue
		case err != nil:
		case l.allowsInAdd(kind):
			err = d.take(kind, values)
		case forbidden == nil:
			forbidden = errReadOnly(kind)
		}
		if err != nil {
			return d, nil, err
		}
	}
	return d, forbidden, nil
}

// restamped reports whether an import's values of an attribute give way to the store's own.
func restamped(kind *catalog.Kind) bool {
	return kind.Name == catalog.EntryCSN || kind.Name == catalog.StructuralClass || catalog.Derived(kind.Name) || kind.Name == "numSubordinates"
}

// complete adds the values of the RDN and the structural class, and checks the entry as a whole.
func (d *draft) complete(c *catalog.Catalog, rdn directory.RDN) error {
	for _, i := range slices.Compact(slices.Sorted(slices.Values(d.joined))) {
		if _, err := distinct(d.kinds[i], d.attributes[i].Values, false); err != nil {
			return err
		}
	}
	for _, ava := range rdn {
		if err := d.name(c, ava); err != nil {
			return err
		}
	}
	if err := tree.SizeOf(d.attributes).Check(tree.Size{}); err != nil {
		return err
	}
	counts := make([]schema.Count, 0, fewItems)
	var classes []string
	for i, kind := range d.kinds {
		counts = append(counts, schema.Count{Description: kind.Description, Values: d.attributes[i].Len()})
		if kind.Name == catalog.ObjectClass {
			classes = d.attributes[i].Values
		}
	}
	structural, err := c.Schema.CheckEntry(classes, counts)
	if err != nil {
		return err
	}
	d.attributes = append(d.attributes, layout.Attribute{Name: catalog.StructuralClass, Values: []string{structural.Name()}})
	return nil
}

// take adds one given attribute. Several of one name are joined.
func (d *draft) take(kind *catalog.Kind, values []string) error {
	if restamped(kind) {
		return nil
	}
	if kind.Name != catalog.EntryUUID {
		if i, present := d.place(kind.Name); present {
			d.joined = append(d.joined, i)
		}
		d.add(kind, values)
		return nil
	}
	if d.givenUUID {
		return directory.ErrConstraint.Errorf("entryUUID takes only one value")
	}
	if d.uuid, d.givenUUID = layout.ParseUUID(values[0]); !d.givenUUID {
		return directory.ErrInvalidSyntax.Errorf("entryUUID: %q is not a UUID", values[0])
	}
	return CheckUUID(d.uuid)
}

// CheckUUID refuses the nil UUID for an entry. It stands for the settings in the history,
// for the administrator in a ticket, and for no parent in a link.
func CheckUUID(u layout.UUID) error {
	if u == (layout.UUID{}) {
		return directory.ErrConstraint.Errorf("entryUUID cannot be all zeros")
	}
	return nil
}

// fewItems is how many attributes or values are quicker to look through than to hash.
const fewItems = 32

func (d *draft) place(name string) (int, bool) {
	if len(d.attributes) <= fewItems {
		i := slices.IndexFunc(d.kinds, func(kind *catalog.Kind) bool { return kind.Name == name })
		return i, i >= 0
	}
	if d.places == nil {
		d.places = map[string]int{}
		for i, a := range d.attributes {
			d.places[a.Name] = i
		}
	}
	i, present := d.places[name]
	return i, present
}

func (d *draft) add(kind *catalog.Kind, values []string) {
	if i, present := d.place(kind.Name); present {
		d.attributes[i].Values = append(d.attributes[i].Values, values...)
		return
	}
	if d.places != nil {
		d.places[kind.Name] = len(d.attributes)
	}
	d.attributes, d.kinds = append(d.attributes, layout.Attribute{Name: kind.Name, Values: values}), append(d.kinds, kind)
}

// name adds a value of the RDN, unless the entry has it.
func (d *draft) name(c *catalog.Catalog, ava directory.AVA) error {
	kind, err := namingKind(c, ava)
	if err != nil {
		return err
	}
	if i, present := d.place(kind.Name); present {
		if slices.Contains(d.attributes[i].Values, ava.Value) {
			return nil
		}
		normal, err := kind.Normal(ava.Value)
		if err != nil {
			return err
		}
		if _, found, err := (tree.Tree{Catalog: c}).Lookup(0, d.attributes[i], normal); found || err != nil {
			return err
		}
		if kind.Type.SingleValue() {
			return directory.ErrNaming.Errorf("%s takes only one value, and the entry's differs from the one in its name", kind.Name)
		}
	}
	d.add(kind, []string{ava.Value})
	return nil
}

func namingKind(c *catalog.Catalog, ava directory.AVA) (*catalog.Kind, error) {
	kind, err := c.SharedKind(ava.Type)
	switch {
	case err != nil:
	case kind.Type.Operational():
		err = directory.ErrNaming.Errorf("%s is operational, so it cannot name an entry", kind.Name)
	case !kind.Comparable():
		err = directory.ErrNaming.Errorf("%s has no equality rule, so it cannot name an entry", kind.Name)
	}
	return kind, err
}

func (j *judgement) add(s *step) error {
	if err := j.checkNaming(s.name.DN.RDN()); err != nil {
		return err
	}
	parent, err := j.vacancy(s.name)
	if err != nil {
		return j.addOverGlue(s, err)
	}
	stamp := j.stamp()
	stored := &layout.Entry{
		Parent: parent.ID, Name: s.name.Path[len(s.name.Path)-1], RDN: s.name.DN.RDN().String(),
		UUID: s.draft.uuid, CSN: layout.PackCSN(stamp.CSN),
		Attributes: append(make([]layout.Attribute, 0, len(s.draft.attributes)+signatures), s.draft.attributes...),
	}
	if parent == tree.Root {
		stored.RDN = s.name.DN.String()
	}
	if !s.draft.givenUUID {
		stored.UUID = newUUID(j.now)
	} else if err := j.reuse(stored.UUID); err != nil {
		return err
	}
	if err := j.admit(stored); err != nil {
		return err
	}
	sign(stored, stamp)
	encoded := stored.Encode()
	if err := j.Add(stored, string(encoded)); err != nil {
		return err
	}
	e := tree.Entry{ID: j.NewestID, Entry: stored}
	node := parent.Below(e)
	if err := checkDN(len(node.DN)); err != nil {
		return err
	}
	if err := j.source().Claims(e, nil, j.claim); err != nil {
		return err
	}
	change := j.log(e, node.DN, stamp)
	change.Op, change.GivenUuid = &pb.LoggedChange_Add{Add: encoded}, s.draft.givenUUID
	return j.checkCondition(s, e, node)
}

// admit completes a new entry by the safeguards, unless they refuse it.
func (j *judgement) admit(stored *layout.Entry) error {
	if j.Catalog.Safeguards() == nil {
		return nil
	}
	for _, a := range stored.Attributes {
		if err := j.checkURLs(tree.Entry{Entry: stored}, directory.Attr(a.Name, a.Values...)); err != nil {
			return err
		}
	}
	return j.datePassword(stored)
}

// vacancy returns the parent of a name that is free.
func (j *judgement) vacancy(name catalog.Name) (*tree.Node, error) {
	above := name.Path[:len(name.Path)-1]
	parent, steps, err := j.Descend(above)
	if err != nil {
		return nil, err
	}
	if steps < len(above) {
		missing := name.DN[len(above)-steps].String()
		if steps == 0 {
			missing = j.Catalog.Suffix()
		}
		return nil, &directory.Error{Code: directory.ErrNoSuchEntry, MatchedDN: parent.DN, Message: "parent " + missing + " does not exist"}
	}
	id, err := j.Child(parent.ID, name.Path[len(above)])
	if id != layout.Root {
		return nil, directory.ErrEntryExists.Errorf("the entry already exists")
	}
	return parent, err
}

// reuse frees a given UUID of its tombstone, unless an entry has it.
func (j *judgement) reuse(u layout.UUID) error {
	id, err := j.WithUUID(u)
	if err != nil {
		return err
	}
	if id == layout.Root {
		return j.Unbury(u)
	}
	owner, err := j.Load(id)
	if err != nil {
		return err
	}
	node, err := j.Node(owner)
	if err != nil {
		return err
	}
	return &directory.Error{Code: directory.ErrConstraint, MatchedDN: node.DN, Message: fmt.Sprintf("entryUUID %s is in use: it already belongs to %s", u, node.DN)}
}

// signatures is how many attributes sign may add.
const signatures = 4

// sign adds the names and times that an import has not brought along.
func sign(e *layout.Entry, stamp tree.Stamp) {
	values := []string{stamp.Author, stamp.Timestamp()}
	for i, name := range [...]string{catalog.CreatorsName, catalog.CreateTimestamp, catalog.ModifiersName, catalog.ModifyTimestamp} {
		if value := values[i%2 : i%2+1]; value[0] != "" && e.Find(name) < 0 {
			e.Attributes = append(e.Attributes, layout.Attribute{Name: name, Values: value})
		}
	}
}

// newUUID returns a UUID of version 7. Those sort by time, so their keys are appended and not scattered.
func newUUID(at time.Time) layout.UUID {
	u := uuid.New()
	binary.BigEndian.PutUint64(u[:], uint64(at.UnixMilli())<<16|0x7000|uint64(binary.BigEndian.Uint16(u[6:])&0xfff))
	return u
}
