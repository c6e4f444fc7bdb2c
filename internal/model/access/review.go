package access

import (
	"fmt"
	"slices"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
)

// Presence is what the directory has under a name.
type Presence uint8

// The kinds of presence.
const (
	Absent Presence = iota
	Present
	DynamicGroup
)

// Review returns a warning for each rule that is unlikely to do what was meant: one that can never
// apply, names nothing, or shows secrets to many. look is asked about DNs below the suffix.
func (r *Rules) Review(suffix, administrator string, look func(dn string) (Presence, error)) (warnings []string, _ error) {
	top, err := names.Normal(r.schema, suffix)
	if err != nil {
		return nil, err
	}
	r = r.markingOutsiders(top)
	for i := range r.list {
		faults, err := r.reviewNames(&r.list[i], suffix, top, administrator, look)
		if err != nil {
			return nil, err
		}
		for _, fault := range append(faults, r.reviewReach(i), r.reviewSecrets(i), r.reviewUID(i), reviewProxy(&r.list[i])) {
			if fault != "" {
				warnings = append(warnings, fmt.Sprintf("line %d: %s", r.list[i].line, fault))
			}
		}
	}
	if !slices.ContainsFunc(r.list, func(rule rule) bool { return rule.who <= anonymous && rule.level != None && rule.covers(r.password) }) {
		warnings = append(warnings, "under these rules only the administrator can log in; `auth anyone attrs=secrets` lets users bind")
	}
	return warnings, nil
}

// markingOutsiders returns a copy whose rules know whether they name clients outside the directory at top.
func (r *Rules) markingOutsiders(top string) *Rules {
	marked := *r
	marked.list = slices.Clone(r.list)
	for i := range marked.list {
		rule := &marked.list[i]
		rule.forOutsiders = (rule.who == oneDN || rule.who == under) && !names.Within(rule.name, top) && !names.Within(top, rule.name)
	}
	return &marked
}

func (r *Rules) reviewNames(rule *rule, suffix, top, administrator string, look func(string) (Presence, error)) (faults []string, _ error) {
	admin, err := names.Normal(r.schema, administrator)
	if err != nil {
		return nil, err
	}
	for i, name := range [...]struct{ normal, written string }{{rule.name, rule.written}, {rule.place, rule.writtenPlace}} {
		presence := Present
		switch isWho := i == 0; {
		case name.normal == "":
		case isWho && rule.who == oneDN && name.normal == admin:
			faults = append(faults, "this rule never applies: the administrator may always do everything")
		case names.Within(name.normal, top):
			presence, err = look(name.written)
		case isWho && rule.forOutsiders && names.Within(name.normal, SocketUsers):
		case isWho && rule.forOutsiders:
			faults = append(faults, fmt.Sprintf("%s is not below the suffix, so only a client certificate can have that name; or did you mean %[1]s,%s?", name.written, suffix))
		case !names.Within(top, name.normal):
			faults = append(faults, fmt.Sprintf("this rule never applies: %s is not below the suffix; did you mean %[1]s,%s?", name.written, suffix))
		}
		switch {
		case err != nil:
			return nil, err
		case presence == Absent:
			faults = append(faults, fmt.Sprintf("there is no entry %s; the rule holds for whatever gets that name", name.written))
		case presence == DynamicGroup && i == 0 && rule.who == group:
			faults = append(faults, fmt.Sprintf("%s is a dynamic group, and members by memberURL get no rights", name.written))
		}
	}
	return faults, nil
}

// reviewReach finds a rule that earlier ones leave nothing to decide.
func (r *Rules) reviewReach(i int) string {
	rule := &r.list[i]
	// To name children has an effect wherever it stands.
	if rule.level == proxy || rule.children {
		return ""
	}
	covered := []*schema.AttributeType{nil}
	if !rule.narrowed || rule.secrets {
		covered = append(covered, r.schema.Attributes()...)
	}
	covered = slices.DeleteFunc(append(covered, rule.types...), func(t *schema.AttributeType) bool { return !rule.covers(t) })
	line := 0
	for _, t := range covered {
		earlier := r.decidedBefore(i, t)
		if earlier == 0 {
			return ""
		}
		line = max(line, earlier)
	}
	return fmt.Sprintf("this rule never applies, since the first rule that fits decides: put it before line %d", line)
}

// decidedBefore returns the line by which earlier rules have decided on t for all of rule i's clients and entries, or 0.
func (r *Rules) decidedBefore(i int, t *schema.AttributeType) (line int) {
	halves := []rule{r.list[i]}
	if halves[0].who == anyone {
		halves = append(halves, halves[0])
		halves[0].who, halves[1].who = anonymous, users
	}
	for _, half := range halves {
		first := slices.IndexFunc(r.list[:i], func(earlier rule) bool {
			return earlier.covers(t) && earlier.hasClients(&half) && earlier.hasEntries(&half)
		})
		if first < 0 {
			return 0
		}
		line = max(line, r.list[first].line)
	}
	return line
}

// hasClients reports whether r is for all clients that other is for.
func (r *rule) hasClients(other *rule) bool {
	switch r.who {
	case anyone:
		return true
	case users:
		return other.who > anonymous && !other.forOutsiders
	case under:
		if other.who == under && r.clients != subtree {
			return other.name == r.name && other.clients == r.clients
		}
		return (other.who == under || other.who == oneDN) && r.names(other.name)
	}
	return r.who == other.who && r.name == other.name && r.listing == other.listing && (r.byUID || !other.byUID)
}

// hasEntries reports whether r covers all entries that other covers.
func (r *rule) hasEntries(other *rule) bool {
	switch {
	case r.filter != "" && r.filter != other.filter:
		return false
	case r.place == other.place && r.scope == other.scope:
		return true
	case other.scope == base:
		return r.reaches(other.place)
	case r.scope == children && r.place == other.place:
		return other.scope == oneLevel
	}
	return (r.scope == subtree || r.scope == children) && names.Within(other.place, r.place)
}

// reviewSecrets finds a rule that shows secrets to more than the one client or group that it could have named.
func (r *Rules) reviewSecrets(i int) string {
	rule := &r.list[i]
	whom := map[who]string{anyone: "everybody", anonymous: "everybody", users: "every user", under: "all below " + rule.written, listed: "all whom " + rule.written + " lists"}[rule.who]
	if whom == "" || !rule.level.includes(Read) {
		return ""
	}
	// Earlier passwords are shown only where the present one is, or by name.
	secrets := append([]*schema.AttributeType{r.password}, rule.types...)
	for _, def := range r.schema.UserDefinitions() {
		if t := r.schema.Attribute(def.OID); t != nil && t != r.history {
			secrets = append(secrets, t)
		}
	}
	for _, t := range secrets {
		if t.Secret() && rule.covers(t) && r.decidedBefore(i, t) == 0 {
			return fmt.Sprintf("this rule shows secrets such as %s to %s: put `auth anyone attrs=secrets` before it", t.Name(), whom)
		}
	}
	return ""
}

// reviewProxy finds a rule by which every user could be every other.
func reviewProxy(rule *rule) string {
	if rule.level != proxy || rule.who != users {
		return ""
	}
	return "this rule lets every user act as others, with all their rights; name the proxy with dn= or group="
}

// reviewUID finds a group that users could join by renaming themselves.
func (r *Rules) reviewUID(i int) string {
	if !r.list[i].byUID {
		return ""
	}
	uid := r.schema.Attribute("uid")
	for k, rule := range r.list {
		if (rule.who == self || rule.who == users || rule.who == anyone) && rule.level.includes(Write) && rule.covers(uid) && r.decidedBefore(k, uid) == 0 {
			return fmt.Sprintf("line %d lets users write their own uid, and so join this group by its memberUid", rule.line)
		}
	}
	return ""
}
