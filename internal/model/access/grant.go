package access

import (
	"slices"
	"sync/atomic"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
)

// Entry is an entry that rules may ask about. Where nil stands for one, nothing is known of it.
type Entry interface {
	// Holds tests a filter on all that the entry stores, whoever asks. known is false if it could not be read.
	Holds(*match.Matcher) (holds, known bool)
}

// Arriving marks an entry that is to be added or moved to the name in question. That it lists
// the client gives no right to put it there, or whoever may own entries could make any.
type Arriving struct{ Entry }

// Target is an entry by its normalised DN.
type Target struct {
	DN    string
	Entry Entry
	// Leaf is set if the entry is known to have no children.
	Leaf bool
}

// Grant is what one client may do. It never changes. To its methods, nil in place of an
// attribute type means the entry itself: its name and whether it exists.
type Grant struct {
	all    *Rules
	client string
	// rules holds only those that are for this client.
	rules      []rule
	particular bool
	// proxies holds its rules of that kind, which have no say in anything else.
	proxies []rule
	// latest is the outlook on the entry that was last asked about.
	latest atomic.Pointer[outlook]
}

func (g *Grant) add(r rule) {
	if r.level == proxy {
		g.proxies = append(g.proxies, r)
		return
	}
	g.rules, g.particular = append(g.rules, r), g.particular || r.particular()
}

// MayActAs reports whether a proxy rule lets the client take on the identity of an entry.
func (g *Grant) MayActAs(e Target) bool {
	return slices.ContainsFunc(g.proxies, func(r rule) bool {
		if !r.reaches(e.DN) {
			return false
		}
		holds, known := r.holdsOf(e.Entry)
		return holds && known
	})
}

// NeedsEntries reports whether a Target's name may not be enough to decide.
func (g *Grant) NeedsEntries() bool { return g.particular }

// Allows reports whether the client has a level of access to an attribute of an entry.
func (g *Grant) Allows(level Level, e Target, t *schema.AttributeType) bool {
	return g.allows(level, e, t, false)
}

// allows takes a rule that may or may not fit for the stricter case or, if hopeful, for the other.
func (g *Grant) allows(level Level, e Target, t *schema.AttributeType, hopeful bool) bool {
	for i := range g.rules {
		r := &g.rules[i]
		fits, known := g.fits(r, e, t)
		if known && !fits {
			continue
		}
		if allowed := g.gives(r, level, e, t); known || allowed == hopeful {
			return allowed
		}
	}
	return false
}

// gives reports whether a rule that fits allows a level.
func (g *Grant) gives(r *rule, level Level, e Target, t *schema.AttributeType) bool {
	return r.level.includes(level) && g.withheld(r, level, e, t) == ""
}

func (g *Grant) reaches(r *rule, dn string) bool {
	return (r.who != self || dn == g.client) && r.reaches(dn)
}

func (g *Grant) fits(r *rule, e Target, t *schema.AttributeType) (fits, known bool) {
	if !r.covers(t) || !g.reaches(r, e.DN) {
		return false, true
	}
	if len(r.conditions) == 0 {
		return true, true
	}
	entry := e.Entry
	if arriving, is := entry.(Arriving); is {
		if entry = arriving.Entry; r.who == listed && r.level.includes(Write) {
			return false, true
		}
	}
	return r.holdsOf(entry)
}

// holdsOf tests the rule's conditions on an entry, which is nil if it is not at hand.
func (r *rule) holdsOf(entry Entry) (holds, known bool) {
	for _, condition := range r.conditions {
		if entry == nil {
			return false, false
		}
		if holds, known := entry.Holds(condition); !holds || !known {
			return false, known
		}
	}
	return true, true
}

// withheld says why a level that a rule includes is not given after all, or returns "".
func (g *Grant) withheld(r *rule, level Level, e Target, t *schema.AttributeType) string {
	switch {
	case t == nil:
	case level == Read && !t.Secret():
	case level == Read && r.level >= Write && r.who == self:
		// A borrowed session could carry the hash off.
		return "the right to change one's own secret is no right to read it"
	case level == Read && t.Is(g.all.history) && !slices.Contains(r.types, g.all.history) && !g.Allows(Read, e, g.all.password):
		return "earlier passwords are as secret as userPassword, unless a rule names pwdHistory"
	case level >= Write && e.DN == g.client && slices.ContainsFunc(g.all.state, t.Is):
		return "nobody may write the locks and the policy state of their own entry"
	}
	return ""
}

// Decision explains what a client may do with one attribute of one entry.
type Decision struct {
	Level Level
	// Line is that of the rule which decides, or 0 if none fits.
	Line int
	// Note says why Level is less than that rule's, if it is.
	Note string
}

// Explain returns the decision for an entry that is at hand.
func (g *Grant) Explain(e Target, t *schema.AttributeType) Decision {
	i := slices.IndexFunc(g.rules, func(r rule) bool {
		fits, _ := g.fits(&r, e, t)
		return fits
	})
	if i < 0 {
		return Decision{}
	}
	r := &g.rules[i]
	d := Decision{Level: r.level, Line: r.line}
	reads, writes := r.level.includes(Read), r.level.includes(Write)
	if why := g.withheld(r, Read, e, t); reads && why != "" {
		reads, d.Note = false, why
	}
	if why := g.withheld(r, Write, e, t); writes && why != "" {
		writes, d.Note = false, why
	} else if writes && g.client == "" {
		writes, d.Note = false, "anonymous clients never write"
	}
	switch {
	case d.Note == "":
	case writes:
		d.Level = WriteOnly
	case reads:
		d.Level = Read
	default:
		d.Level = Auth
	}
	return d
}

// Given is an entry that a client has sent.
type Given directory.Entry

// Holds implements Entry.
func (e Given) Holds(m *match.Matcher) (holds, known bool) {
	return m.MatchEntry(directory.Entry(e)) == match.True, true
}

// ManagesAll reports whether the client may manage every entry at and below a normalised DN. On its own entry, Write will do,
// and for its secrets WriteOnly.
func (g *Grant) ManagesAll(top string) bool {
	for _, r := range g.rules {
		switch {
		case r.who == self && (r.level.includes(Write) && !r.hidesMoreThanSecrets() || !r.reaches(g.client)):
		case !r.level.includes(Manage):
			return false
		case !r.narrowed && !r.particular() && r.who != self && names.Within(top, r.place):
			return true
		}
	}
	return false
}

func (r *rule) hidesMoreThanSecrets() bool {
	plain := func(t *schema.AttributeType) bool { return !t.Secret() }
	return !r.level.includes(Read) && (!r.narrowed || r.entry || slices.ContainsFunc(r.types, plain))
}
