package search

import (
	"cmp"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/store/catalog"
	"github.com/repnode/repnode/internal/store/layout"
	"github.com/repnode/repnode/internal/store/tree"
)

// run is one execution of a Selection.
type run struct {
	*reader
	Selection
	yield func(Match, error) bool

	wanted   wanted
	matcher  *match.Matcher
	base     *tree.Node
	order    order
	current  subject
	ancestor unloaded
	// decoded takes each candidate in turn.
	decoded layout.Entry
	// held counts the IDs that planning has collected.
	held int
	// oneOfMany is set if other runs count towards the same limit.
	oneOfMany bool
}

func (r *run) run() (err error) {
	if r.Scope > directory.ScopeBase {
		return directory.ErrProtocol.Errorf("unknown scope %d", r.Scope)
	}
	if r.matcher, err = match.Compile(r.Filter, r.Catalog.Schema); err != nil {
		return err
	}
	from, err := r.After.decode()
	if err != nil {
		return err
	}
	if r.base, err = r.findBase(); r.base == nil {
		return err
	}
	return r.search(from)
}

// search examines the candidates below the base.
func (r *run) search(from place) error {
	if r.Scope == directory.ScopeBase || from.order == byName {
		return r.walk(from)
	}
	if from.order == byScan {
		return r.scan(from.id)
	}
	ids, order, err := r.plan(from)
	switch {
	case err != nil:
		return err
	case order == byName:
		return r.walk(from)
	case order == byScan:
		return r.scan(from.id)
	}
	r.order = byIndex
	for _, id := range ids {
		if err := r.examineID(id); err != nil {
			return err
		}
	}
	return nil
}

// findBase returns nil and no error for the default base of an empty directory.
func (r *run) findBase() (*tree.Node, error) {
	parse := r.Catalog.ParseParent
	if r.Scope == directory.ScopeBase {
		parse = r.Catalog.ParseName
	}
	name, err := parse(cmp.Or(r.Base, r.Catalog.Suffix()))
	if err != nil {
		return nil, err
	}
	node, steps, err := r.descend(name)
	if err != nil {
		return nil, err
	}
	for ; r.Visibility != nil && node != tree.Root; node, steps = node.Parent, -1 {
		if visible, err := r.seesNode(node); err != nil {
			return nil, err
		} else if visible {
			break
		}
	}
	switch {
	case node != tree.Root && steps == len(name.Path):
		return node, nil
	case r.Base == "":
		return nil, nil
	}
	return nil, tree.NoSuchEntry(name, node)
}

// seesNode reports whether the entry at a node is visible. It loads that only if a rule asks about it.
func (r *run) seesNode(node *tree.Node) (bool, error) {
	r.ancestor = unloaded{reader: r.reader, node: node}
	e := &r.ancestor
	visible, _ := r.Visibility(node.Normal(), e)
	return visible, e.failure
}

// descend keeps the leaves that base searches ask for from crowding the parents out of the cache.
func (r *run) descend(name catalog.Name) (*tree.Node, int, error) {
	if r.Scope != directory.ScopeBase {
		return r.Descend(name.Path)
	}
	id, above, err := r.Locate(name)
	if err != nil || id == layout.Root {
		return above, -1, err
	}
	r.current.entry, err = r.LoadSome(id, &r.decoded, nil)
	if err != nil {
		return nil, -1, err
	}
	return above.Below(r.current.entry), len(name.Path), nil
}

func (r *run) walk(from place) error {
	r.order = byName
	if r.Scope == directory.ScopeBase {
		if from.order != unstarted {
			return nil
		}
		return r.examine(r.current.entry)
	}
	if r.Scope == directory.ScopeSub && from.order == unstarted {
		if err := r.examineID(r.base.ID); err != nil {
			return err
		}
	}
	for step, err := range r.Walk(r.base.ID, r.Scope == directory.ScopeSub, from.path) {
		if err == nil {
			err = r.examineID(step.ID)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) examineID(id layout.ID) error {
	e, err := r.LoadSome(id, &r.decoded, nil)
	if err != nil {
		return err
	}
	return r.examine(e)
}

// countExamined ends a search that is past its limit, or is no longer wanted.
func (r *run) countExamined(entries int) error {
	if r.examined += entries; r.limit > 0 && r.examined > r.limit {
		return directory.ErrLimitExceeded.Errorf("the search looks at more than %d entries; narrow it, or add an index", r.limit)
	}
	return r.ctx.Err()
}

func (r *run) examine(e tree.Entry) error {
	if err := r.countExamined(1); err != nil {
		return err
	}
	if r.Scope == directory.ScopeOne && e.Parent != r.base.ID {
		return nil
	}
	node, err := r.Node(e)
	if err != nil || !node.Within(r.base.ID) {
		return err
	}
	r.current = subject{reader: r.reader, entry: e, node: node}
	if visible, err := r.current.screen(); !visible {
		return err
	}
	if matches, err := r.current.matches(r.matcher); !matches {
		return err
	}
	rendered, err := r.current.render(&r.wanted)
	if err == nil && !r.yield(Match{rendered, r.current.deferred, r.order, node, r.base.ID}, nil) {
		return errStopped
	}
	return err
}
