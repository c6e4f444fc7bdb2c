package schema

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/repnode/repnode/directory"
)

// ObjectClass is a class's definition, with all that it inherits.
type ObjectClass struct {
	def   Definition
	index int
	name  string
	// lineage is the class and all its superclasses; subclasses is the converse.
	lineage, subclasses []*ObjectClass
	// allowed includes must.
	must, allowed []*AttributeType
}

// Name returns the first name of the class, or its OID if it has none.
func (c *ObjectClass) Name() string { return c.name }

// OID returns the identifier of the class.
func (c *ObjectClass) OID() string { return c.def.OID }

// Definition returns the class as it was defined.
func (c *ObjectClass) Definition() Definition { return c.def.clone() }

// Is reports whether c is other, or one of its subclasses.
func (c *ObjectClass) Is(other *ObjectClass) bool { return slices.Contains(c.lineage, other) }

// Subclasses lists c and every class derived from it. An entry of any of them
// is of class c, whether or not its objectClass attribute says so.
func (c *ObjectClass) Subclasses() []*ObjectClass { return slices.Clone(c.subclasses) }

// Count says how many values an entry has of one attribute.
type Count struct {
	Description
	Values int
}

// CheckEntry checks the attributes of an entry against the values of its
// objectClass attribute, and returns its structural class. It needs no other
// values, so its cost does not grow with a group's size. Counts of zero are
// ignored. It fails with ErrObjectClass, with ErrConstraint for a second value
// of a single-valued attribute, or with ErrInvalidSyntax for an unknown class.
func (s *Schema) CheckEntry(classes []string, attributes []Count) (*ObjectClass, error) {
	for _, a := range attributes {
		if a.Values > 1 && a.Type.SingleValue() {
			return nil, directory.ErrConstraint.Errorf("%s takes only one value", a.Description)
		}
	}
	shape, err := s.shapeOf(classes)
	if err != nil {
		return nil, err
	}
	for _, need := range shape.must {
		if !slices.ContainsFunc(attributes, func(a Count) bool { return a.Type == need.attribute && a.Values > 0 }) {
			return nil, directory.ErrObjectClass.Errorf("object class %s requires the attribute %s", need.class.name, need.attribute.name)
		}
	}
	for _, a := range attributes {
		if a.Values > 0 && !shape.extensible && !shape.allowed[a.Type.index] && !a.Type.Operational() {
			return nil, directory.ErrObjectClass.Errorf("no object class of the entry allows the attribute %s", a.Type.name)
		}
	}
	return shape.structural, nil
}

// A shape is what a set of classes demands of an entry.
type shape struct {
	structural *ObjectClass
	must       []requirement
	allowed    []bool // by AttributeType.index
	extensible bool
}

type requirement struct {
	class     *ObjectClass
	attribute *AttributeType
}

// maxShapes keeps a client that invents sets of classes from filling memory.
const maxShapes = 1024

type shapeCache struct {
	byClasses sync.Map
	size      atomic.Int32
}

func (s *Schema) shapeOf(names []string) (*shape, error) {
	indexes := make([]int, 0, 16)
	for _, name := range names {
		class := s.Class(name)
		if class == nil {
			return nil, errUnknownClass(name)
		}
		indexes = append(indexes, class.index)
	}
	slices.Sort(indexes)
	indexes = slices.Compact(indexes)
	key := make([]byte, 0, 32)
	for _, index := range indexes {
		key = binary.AppendUvarint(key, uint64(index))
	}
	if cached, ok := s.shapes.byClasses.Load(string(key)); ok {
		return cached.(*shape), nil
	}
	classes := make([]*ObjectClass, len(indexes))
	for i, index := range indexes {
		classes[i] = s.classes[index]
	}
	shape, err := s.newShape(classes)
	if err == nil && s.shapes.size.Load() < maxShapes {
		s.shapes.size.Add(1)
		s.shapes.byClasses.Store(string(key), shape)
	}
	return shape, err
}

func (s *Schema) newShape(classes []*ObjectClass) (*shape, error) {
	if len(classes) == 0 {
		return nil, directory.ErrObjectClass.Errorf("the entry has no objectClass")
	}
	structural, err := structuralClass(classes)
	if err != nil {
		return nil, err
	}
	sh := &shape{structural: structural, allowed: make([]bool, len(s.attributes))}
	for _, class := range classes {
		derived := func(c *ObjectClass) bool { return c.def.ClassKind != Abstract && c.Is(class) }
		if class.def.ClassKind == Abstract && !slices.ContainsFunc(classes, derived) {
			return nil, directory.ErrObjectClass.Errorf("object class %s is abstract, and no other class of the entry derives from it", class.name)
		}
		sh.extensible = sh.extensible || class.Is(s.Class("extensibleObject"))
		for _, t := range class.must {
			sh.must = append(sh.must, requirement{class, t})
		}
		for _, t := range class.allowed {
			sh.allowed[t.index] = true
		}
	}
	return sh, nil
}

// StructuralClass returns the structural class of an entry with these classes, or nil
// if it has none or several. Unknown names are ignored.
func (s *Schema) StructuralClass(names []string) *ObjectClass {
	var classes []*ObjectClass
	for _, name := range names {
		if class := s.Class(name); class != nil {
			classes = append(classes, class)
		}
	}
	structural, _ := structuralClass(classes)
	return structural
}

const posixGroupOID = "1.3.6.1.1.1.2.2"

// structuralClass finds the one structural class that derives from all the others.
func structuralClass(classes []*ObjectClass) (*ObjectClass, error) {
	// posixGroup is structural in RFC 2307 and auxiliary in rfc2307bis, and both are in
	// wide use. So it gives way to any other structural class.
	posixGroup := func(c *ObjectClass) bool { return c.def.OID == posixGroupOID }
	if slices.ContainsFunc(classes, func(c *ObjectClass) bool { return c.def.ClassKind == Structural && !posixGroup(c) }) {
		classes = slices.DeleteFunc(slices.Clone(classes), posixGroup)
	}
	var deepest *ObjectClass
	for _, class := range classes {
		if class.def.ClassKind == Structural && (deepest == nil || len(class.lineage) > len(deepest.lineage)) {
			deepest = class
		}
	}
	if deepest == nil {
		return nil, directory.ErrObjectClass.Errorf("the entry has no structural object class")
	}
	for _, class := range classes {
		if class.def.ClassKind == Structural && !deepest.Is(class) {
			return nil, directory.ErrObjectClass.Errorf("%s and %s are both structural, and neither derives from the other", deepest.name, class.name)
		}
	}
	return deepest, nil
}
