package people

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// checkUnique refuses a row with a uid, or a value under a uniqueness rule, that another row or another entry has.
func (im *Import) checkUnique(ctx context.Context) error {
	b := im.book
	rules := []*pb.UniqueRule{{Attribute: catalog.UID, Base: b.selection(KindPerson).Base}}
	for _, rule := range b.settings.GetSafeguards().GetUnique() {
		if names.Within(b.normal(b.People), b.normal(cmp.Or(rule.GetBase(), b.Suffix()))) {
			rules = append(rules, rule)
		}
	}
	for _, rule := range rules {
		if err := im.checkRule(ctx, rule.GetAttribute(), rule.GetBase()); err != nil {
			return err
		}
	}
	return nil
}

func (im *Import) checkRule(ctx context.Context, attribute, base string) error {
	b := im.book
	first, claims := map[string]*Imported{}, []string(nil)
	for i := range im.People {
		p := &im.People[i]
		values := directory.Entry{Attributes: p.details.Attributes}.Values(attribute)
		if attribute == catalog.UID && p.UID != "" {
			values = []string{p.UID}
		}
		for _, value := range values {
			if other := first[b.key(attribute, value)]; other != nil && other != p {
				p.refuse(invalid("the %s %s is on line %d too", attribute, value, other.Line))
			} else if first[b.key(attribute, value)] = p; p.Fault == nil && (p.Action == Add || slices.Contains(p.Changed, attribute)) {
				claims = append(claims, value)
			}
		}
	}
	holders, err := b.holders(claims, attribute, func(matching string) iter.Seq2[directory.Entry, error] {
		return b.client.Search(ctx, directory.Query{Base: base, Filter: matching, Attributes: []string{attribute}})
	})
	// An entry gives its values up in time if its row is in the same transaction, or an earlier one.
	givesUpIn, rowOf := map[string]int{}, map[*Imported]int{}
	for i := range im.People {
		if p := &im.People[i]; slices.Contains(p.Changed, attribute) {
			givesUpIn[p.entry.DN] = i / rowsAtOnce
		}
		rowOf[&im.People[i]] = i
	}
	for _, value := range claims {
		p := first[b.key(attribute, value)]
		for _, holder := range holders[b.key(attribute, value)] {
			if part, givesUp := givesUpIn[holder.DN]; (holder.DN != p.entry.DN || p.Action == Add) && (!givesUp || part > rowOf[p]/rowsAtOnce) {
				p.refuse(invalid("the %s %s belongs to %s", attribute, value, holder.DN))
			}
		}
	}
	return err
}

// roster is a group that rows name, or why there is none.
type roster struct {
	Group
	err     error
	members map[string]bool
}

// groups returns the stage that finds the groups which each person has yet to join. Nobody is taken out of one.
func (im *Import) groups(common []string) func(context.Context) error {
	return func(ctx context.Context) error {
		rosters := map[string]*roster{}
		find := func(name string) *roster {
			if rosters[name] == nil {
				rosters[name] = im.book.roster(ctx, name)
			}
			return rosters[name]
		}
		for _, name := range common {
			if err := find(name).err; err != nil {
				return err
			}
		}
		for p := range im.sound {
			wanted := slices.Clone(common)
			for _, cell := range p.details.Groups {
				wanted = append(wanted, groupNames(cell, "\n;|,", func(name string) bool { return find(name).err == nil })...)
			}
			for _, name := range wanted {
				r := find(name)
				if _, refused := errors.AsType[*directory.Error](r.err); r.err != nil && !refused {
					return r.err
				} else if p.refuse(r.err); r.err == nil {
					p.join(im.book, r)
				}
			}
		}
		return nil
	}
}

// groupNames splits a cell by one separator after another, but never the name of a group.
func groupNames(cell, separators string, exists func(string) bool) (names []string) {
	if !strings.ContainsAny(cell, separators) || !strings.Contains(cell, "\n") && exists(cell) {
		return []string{cell}
	}
	for _, part := range splitCell(cell, separators[:1]) {
		names = append(names, groupNames(part, separators[1:], exists)...)
	}
	return names
}

func (b *Book) roster(ctx context.Context, name string) *roster {
	r := &roster{members: map[string]bool{}}
	if r.Group, r.err = b.Group(ctx, name); r.err != nil {
		return r
	}
	if r.err = r.checkStatic(); r.err != nil {
		return r
	}
	members, err := b.Members(ctx, r.Group)
	for _, m := range members {
		r.members[b.key(r.Listing, m.Value)] = true
	}
	r.err = err
	return r
}

func (p *Imported) join(b *Book, r *roster) {
	for _, value := range listedAs(r.Listing, p.entry) {
		if !r.members[b.key(r.Listing, value)] && !slices.Contains(p.Joins, r.Group) {
			if p.Joins = append(p.Joins, r.Group); p.Action == Leave {
				p.Action = Update
			}
		}
	}
}

// checkRights refuses the rows that the access rules or the password policy would.
func (im *Import) checkRights(ctx context.Context) error {
	var changes []directory.Change
	var rows [][]*Imported
	ofGroup := map[Group]int{}
	for p := range im.sound {
		if p.Action == Add || len(p.draft.Mods) > 0 {
			changes, rows = append(changes, p.draft.with(firstNumber)), append(rows, []*Imported{p})
		}
		for _, g := range p.Joins {
			if _, known := ofGroup[g]; !known {
				ofGroup[g], changes, rows = len(changes), append(changes, g.Admitting()), append(rows, nil)
			}
			rows[ofGroup[g]] = append(rows[ofGroup[g]], p)
		}
	}
	refusals, err := im.book.client.Refusals(ctx, changes)
	for i, refusal := range refusals {
		for _, p := range rows[i] {
			if refusal != nil && changes[i].DN != p.entry.DN {
				p.refuse(directory.ErrInsufficientAccess.Errorf("you may not add members to %s", Label(changes[i].DN)))
			}
			p.refuse(refusal)
		}
	}
	return err
}
