package people

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
)

// Layout says where new people, groups and applications go. The branches need not exist yet.
type Layout struct {
	People, Groups, Apps string
	// GroupClass is one of catalog.GroupClasses.
	GroupClass string
}

// Kind is a kind of entry that a Book keeps.
type Kind uint8

// The kinds.
const (
	KindPerson Kind = iota
	KindGroup
	KindApp
)

// String returns the kind as a noun.
func (k Kind) String() string { return [...]string{"person", "group", "application"}[k] }

// The classes of group.
const (
	groupOfNames       = "groupOfNames"
	groupOfUniqueNames = "groupOfUniqueNames"
	posixGroup         = "posixGroup"
	groupOfURLs        = "groupOfURLs"
)

const (
	personClasses = "(|(objectClass=person)(objectClass=posixAccount))"
	// personFilter leaves out slapd's usual password policy, which is a person for want of a better class.
	personFilter = "(&" + personClasses + "(|(uid=*)(!(objectClass=pwdPolicy))))"
	// serviceFilter finds the accounts that are no people, as a migrated directory has them.
	serviceFilter = "(&(objectClass=simpleSecurityObject)(!" + personFilter + "))"
	// sample is how many entries are looked at to find a branch.
	sample = 200
)

// usualBranches are the names of units that hold a kind. A new directory gets the first.
var usualBranches = [...][]string{
	KindPerson: {"people", "users"}, KindGroup: {"groups", "group"},
	KindApp: {"apps", "applications", "services", "service accounts", "serviceaccounts"},
}

var groupClasses = []string{groupOfNames, groupOfUniqueNames, posixGroup, groupOfURLs, "groupOfMembers"}

func (b *Book) groupFilter() string { return b.classFilter(groupClasses) }

// classFilter returns the filter for those of some classes that the schema has.
func (b *Book) classFilter(wanted []string) string {
	var classes []string
	for _, class := range wanted {
		if b.Schema.Class(class) != nil {
			classes = append(classes, equals(objectClass, class))
		}
	}
	return anyOf(classes...)
}

// selection returns where to look for entries of a kind. People and groups may be anywhere, unless a setting says where.
func (b *Book) selection(kind Kind) directory.Query {
	set := b.settings.GetLayout()
	switch {
	case kind == KindPerson:
		return directory.Query{Base: cmp.Or(set.GetPeople(), b.Suffix()), Filter: personFilter}
	case kind == KindGroup:
		return directory.Query{Base: cmp.Or(set.GetGroups(), b.Suffix()), Filter: b.groupFilter()}
	case b.appsApart():
		return directory.Query{Base: b.Apps, Filter: allOf("(!(objectClass=organizationalUnit))", "(!"+b.groupFilter()+")", "(!"+equals("entryDN", b.Apps)+")")}
	}
	return directory.Query{Base: b.Apps, Filter: serviceFilter}
}

// appsApart reports whether applications have a branch to themselves, in which every account is one.
func (b *Book) appsApart() bool { return !names.Within(b.normal(b.People), b.normal(b.Apps)) }

func (b *Book) findLayout(ctx context.Context) (err error) {
	set := b.settings.GetLayout()
	if b.Apps, _, err = b.findBranch(ctx, KindApp, set.GetApps(), ""); err != nil {
		return err
	}
	if b.People, _, err = b.findBranch(ctx, KindPerson, set.GetPeople(), personFilter); err != nil {
		return err
	}
	var groups []directory.Entry
	b.Groups, groups, err = b.findBranch(ctx, KindGroup, set.GetGroups(), b.groupFilter())
	b.GroupClass = cmp.Or(set.GetGroupClass(), b.commonestClass(groups))
	return err
}

// findBranch returns the branch of a kind, as it is stored, and a sample of what it holds. Unless one is chosen, that is
// a usual one with such entries, or else where most of them are, or else a usual one that is empty or absent.
func (b *Book) findBranch(ctx context.Context, kind Kind, chosen, holding string) (string, []directory.Entry, error) {
	candidates := []string{chosen}
	if chosen == "" {
		candidates = nil
		for _, name := range usualBranches[kind] {
			candidates = append(candidates, Child("ou", name, b.Suffix()))
		}
	}
	var empty string
	for _, dn := range candidates {
		branch, found, err := lookUp(ctx, b.whole, dn, "", noAttribute)
		if err != nil || found && holding == "" {
			return branch.DN, nil, err
		} else if !found {
			continue
		}
		// Only groups are worth a closer look.
		most := map[Kind]int{KindPerson: 1, KindGroup: sample}[kind]
		held, err := collect(ctx, b.whole, directory.Query{Base: dn, Filter: holding, Attributes: []string{objectClass}}, most)
		if err != nil || len(held) > 0 {
			return branch.DN, held, err
		}
		empty = cmp.Or(empty, branch.DN)
	}
	usual := cmp.Or(empty, candidates[0])
	if chosen != "" || holding == "" {
		return usual, nil, nil
	}
	held, err := collect(ctx, b.whole, directory.Query{Filter: holding, Attributes: []string{objectClass}}, sample)
	held = slices.DeleteFunc(held, func(e directory.Entry) bool { return strings.HasSuffix(e.DN, ","+b.Apps) })
	// One or two right below the suffix, such as a manager, make no flat directory.
	if common := b.commonBranch(held); common != b.Suffix() || empty == "" && len(held) > 2 {
		return common, held, err
	}
	return usual, held, err
}

// commonBranch returns the lowest entry that has three in four of some entries below it, or else the suffix.
func (b *Book) commonBranch(entries []directory.Entry) string {
	best, below := b.Suffix(), map[string]int{}
	for _, e := range entries {
		dn, _ := directory.ParseDN(e.DN) // It comes from the store.
		for dn = dn.Parent(); len(dn) > 0; dn = dn.Parent() {
			name := dn.String()
			if below[name]++; 4*below[name] >= 3*len(entries) && len(name) > len(best) {
				best = name
			}
		}
	}
	return best
}

func (b *Book) commonestClass(groups []directory.Entry) string {
	votes := map[string]int{}
	for _, g := range groups {
		// Those two never are Unix groups, whatever the others are.
		if label := Label(g.DN); label == adminsName || label == helpdeskName {
			continue
		}
		if i := slices.IndexFunc(catalog.GroupClasses, func(class string) bool { return b.hasClass(g, class) }); i >= 0 {
			votes[catalog.GroupClasses[i]]++
		}
	}
	return slices.MaxFunc(catalog.GroupClasses, func(x, y string) int { return cmp.Compare(votes[x], votes[y]) })
}

// container returns the add of an entry that is there to hold others.
func container(dn string) directory.Change {
	parsed, _ := directory.ParseDN(dn) // The settings have been checked.
	rdn, organization := parsed.RDN()[0], directory.Attr("o", Label(dn))
	switch strings.ToLower(rdn.Type) {
	case "dc":
		return directory.Add(dn, directory.Attr(objectClass, "dcObject", "organization"), organization)
	case "o":
		return directory.Add(dn, directory.Attr(objectClass, "organization"))
	case "ou":
		return directory.Add(dn, directory.Attr(objectClass, "organizationalUnit"))
	case "c":
		return directory.Add(dn, directory.Attr(objectClass, "country"))
	}
	return directory.Add(dn, directory.Attr(objectClass, "organization", "extensibleObject"), organization)
}

// ensureBranch adds a branch, and those above it, unless it exists. It reports whether it did.
func (b *Book) ensureBranch(ctx context.Context, dn string) (added bool, _ error) {
	if found, err := b.exists(ctx, dn); found || err != nil {
		return false, err
	}
	if parsed, err := directory.ParseDN(dn); err != nil {
		return false, err
	} else if b.normal(dn) != b.normal(b.Suffix()) {
		if _, err := b.ensureBranch(ctx, parsed.Parent().String()); err != nil {
			return false, err
		}
	}
	return b.ensure(ctx, container(dn))
}

// ensure makes an add, unless its entry exists. It reports whether it did.
func (b *Book) ensure(ctx context.Context, add directory.Change) (added bool, _ error) {
	if found, err := b.exists(ctx, add.DN); found || err != nil {
		return false, err
	}
	if err := b.apply(ctx, add); !errors.Is(err, directory.ErrEntryExists) {
		return err == nil, err
	}
	return false, nil
}
