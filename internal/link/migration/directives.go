package migration

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/link/slapdconfig"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// kinds sorts the directives that need no more than a verdict, by their keys. The first that fits decides.
var kinds = []struct {
	keys    *regexp.Regexp
	verdict Verdict
	why     string
}{
	{keys(`include`), NotNeeded, "the file is missing, but its definitions are standard"},
	{keys(`pidfile|argsfile|module(path|load)|config(file|dir)|log\w*|gentlehup|monitoring|pluginlogfile|replogfile`), NotNeeded, "it is about slapd's process"},
	{keys(`directory|maxsize|checkpoint|mode|db\w*|envflags|nosync|cachesize|idlcachesize|dncachesize|maxreaders|maxentrysize|multival|rtxnsize|searchstack|sortvals|index\w+|idlexp|bkmdb\w*`), NotNeeded, "it is about slapd's storage"},
	{keys(`\w*threads?(queues)?|concurrency|connmaxpending\w*|sockbuf\w*|tcpbuffer|(idle|write)timeout|localssf|maxfilterdepth|maxderefdepth|reverselookup`), NotNeeded, "it tunes slapd"},
	{keys(`lastmod|addcontentacl|schemadn|syncusesubentry|passwordhash|passwordcryptsaltformat|saslsecprops`), NotNeeded, "repnode has no such choice"},
	{keys(`serverid|syncrepl|multiprovider|update(ref|dn)|syncprov\w+|sp(checkpoint|sessionlog\w*|nopresent|reloadhint)`), NotNeeded, "nodes replicate by themselves; other servers need a link, or a syncrepl to this cluster"},
	{keys(`memberof(dn|dangling\w*)|refintmodifiersname|lastbind(precision|forwardupdates)|ppolicy(uselockout|forwardupdates|disablewrite|sendnetscapecontrols)|uniquestrict|sssvlv\w+`), NotNeeded, "repnode has no such choice"},
	{keys(`tls\w+`), NoEqual, "each node has its own certificate: see --ldap-cert, --ldap-key and --ldap-client-ca of `repnode serve`"},
	{keys(`(size|time)limit|limits`), NoEqual, "a search here returns all that the client may read"},
	{keys(`authz\w+|sasl\w+|authid\w+`), NoEqual, "SASL names are not mapped, and only a `proxy` rule lets one client act as another"},
	{keys(`refintnothing`), NoEqual, "a group may be empty here, so it gets no stand-in when its last member goes"},
	{keys(`ditcontentrules?|ldapsyntax(es)?|attributeoptions`), NoEqual, "the schema has no such part"},
}

// turnsAway matches the limits that are in effect access rules.
var turnsAway = regexp.MustCompile(`(?i)^(sizelimit 0$|tlsverifyclient (demand|hard|true)$)|\bsize(\.hard)?=0\b|\bunchecked=(disabled?|0)\b`)

func keys(pattern string) *regexp.Regexp { return regexp.MustCompile(`^(?:` + pattern + `)$`) }

func (p *Plan) judge(d slapdconfig.Directive) {
	switch d.Key {
	case "access", "suffix":
	case "rootdn":
		p.rootDN(d)
	case "rootpw":
		p.rootPassword(d)
	case "index":
		p.index(d)
	case "require", "disallow", "security", "restrict", "readonly":
		p.restriction(d)
	case "sizelimit", "limits", "tlsverifyclient":
		if !turnsAway.MatchString(d.Key + " " + strings.Join(d.Args, " ")) {
			p.sort(d)
		} else {
			p.note(p.widening(), d, "it turns clients away, and nothing here does so in its place")
		}
	default:
		if !p.judgeOverlay(d) {
			p.sort(d)
		}
	}
}

func (p *Plan) sort(d slapdconfig.Directive) {
	p.TLS = p.TLS || d.Key == "tlscertificatefile"
	for _, kind := range kinds {
		if kind.keys.MatchString(d.Key) && (kind.verdict == NotNeeded || !isDefault(d)) {
			p.mention(kind.verdict, d, kind.why)
			return
		}
	}
	if isDefault(d) {
		p.mention(NotNeeded, d, "it is off, or as by default")
	} else {
		p.mention(NoEqual, d, "it is not carried over")
	}
}

// isDefault knows the values that slapd writes out when it converts a slapd.conf.
func isDefault(d slapdconfig.Directive) bool {
	return slices.Contains([]string{"false", "off", "no", "0", "none", "never", "unlimited", "lang-", "0.0"}, strings.ToLower(d.Value))
}

func (p *Plan) rootDN(d slapdconfig.Directive) {
	s := p.cluster.Schema
	normal, err := names.Normal(s, d.Value)
	switch usual, _ := names.Normal(s, names.Administrator("", p.cluster.Suffix)); {
	case d.Source != p.directives.Last("rootdn").Source:
		p.note(NotNeeded, d, "a later one takes its place")
	case err != nil || normal == "":
		p.note(NoEqual, d, "the name does not fit the schema")
	case names.Within(normal, access.SocketUsers) && p.Rules != "":
		rule := "manage " + access.Word("dn", d.Value)
		p.Rules = rule + "\n" + p.Rules
		p.note(Carried, d, "", rule)
	case names.Within(normal, access.SocketUsers):
		p.note(NotNeeded, d, "your own rules say what a Unix user may do")
	default:
		if p.note(Carried, d, "the administrator"); normal != usual {
			p.Early.AdminDn = &d.Value
		}
	}
}

func (p *Plan) rootPassword(d slapdconfig.Directive) {
	if !canLogIn(d.Value) {
		p.mention(NoEqual, d, "its scheme cannot be checked here; `repnode passwd` sets a new one")
		return
	}
	p.RootPassword = d.Value
	p.mention(Carried, d, "the administrator's password")
}

func canLogIn(stored string) bool {
	return stored != "" && password.Usable(stored) && !password.Bars(stored)
}

var unindexed = []string{catalog.EntryCSN, catalog.EntryUUID, catalog.ObjectClass}

func (p *Plan) index(d slapdconfig.Directive) {
	args := append(slices.Clone(d.Args), "", "")
	for _, other := range p.directives.All("index") {
		if len(other.Args) > 1 && strings.EqualFold(other.Args[0], "default") && len(d.Args) < 2 {
			args[1] = other.Args[1]
		}
	}
	wantsInner := slices.ContainsFunc(strings.Split(strings.ToLower(args[1]), ","), func(kind string) bool {
		return strings.HasPrefix(kind, "sub") && kind != "subinitial" && kind != "subtypes"
	})
	var added, unknown []string
	for name := range strings.SplitSeq(args[0], ",") {
		name, _, _ = strings.Cut(name, ";")
		switch t := p.cluster.Schema.Attribute(name); {
		case t == nil && !strings.EqualFold(name, "default"):
			unknown = append(unknown, name)
		case t == nil, catalog.Derived(t.Name()), slices.Contains(unindexed, t.Name()):
		default:
			if inner := wantsInner && t.Substrings() != nil; inner || !slices.Contains(catalog.DefaultIndexes, t.Name()) {
				added = append(added, p.addIndex(t.Name(), inner))
			}
		}
	}
	if len(unknown) > 0 {
		p.note(NoEqual, d, "the schema has no "+strings.Join(unknown, ", "))
	}
	if len(added) > 0 {
		p.note(Carried, d, "an index on "+strings.Join(added, ", "))
	} else if len(unknown) == 0 {
		p.note(NotNeeded, d, "every cluster serves such searches")
	}
}

// addIndex returns how to name the index.
func (p *Plan) addIndex(name string, substrings bool) string {
	i := slices.IndexFunc(p.Early.AddIndexes, func(index *pb.IndexDefinition) bool { return index.Attribute == name })
	if i < 0 {
		i, p.Early.AddIndexes = len(p.Early.AddIndexes), append(p.Early.AddIndexes, &pb.IndexDefinition{Attribute: name})
	}
	if p.Early.AddIndexes[i].Substrings = cmp.Or(p.Early.AddIndexes[i].Substrings, substrings); substrings {
		return name + " with substrings"
	}
	return name
}

// effects says what the arguments of require, disallow and security do. One that is missing limits access in a way that rules cannot.
var effects = map[string]effect{
	"require none": harmless, "require ldapv3": harmless, "require bind": noAnonymous, "require authc": noAnonymous,
	"disallow bind_anon": noAnonymous, "disallow tls_2_anon": harmless, "disallow tls_authc": harmless,
	"disallow proxy_authz_non_critical": harmless, "disallow dontusecopy_non_critical": harmless,
	// Without TLS no password is taken from another machine, which leaves only those who need none.
	"security ssf": noAnonymous, "security tls": noAnonymous, "security simple_bind": harmless, "security update_ssf": harmless, "security update_tls": harmless,
}

type effect uint8

const (
	untranslatable effect = iota
	harmless
	noAnonymous
)

func effectsOf(d slapdconfig.Directive) (list []effect) {
	for _, word := range strings.FieldsFunc(strings.ToLower(d.Value), func(r rune) bool { return r == ' ' || r == ',' }) {
		if name, value, _ := strings.Cut(word, "="); value != "0" {
			list = append(list, effects[d.Key+" "+name])
		}
	}
	return list
}

func barsAnonymous(d slapdconfig.Directive) bool { return slices.Contains(effectsOf(d), noAnonymous) }

func (p *Plan) restriction(d slapdconfig.Directive) {
	switch {
	case d.Key == "readonly" && !d.On():
		p.sort(d)
	case p.cluster.OwnRules != nil:
		p.note(NoEqual, d, "only your own rules limit access")
	case d.Key == "readonly":
		p.note(Carried, d, "only the administrator may write; if that is only for the move, take it out of the configuration that migrate reads")
	case slices.Contains(effectsOf(d), untranslatable):
		p.note(Stops, d, "rules cannot limit access in this way")
	case d.Key == "security" && barsAnonymous(d):
		p.note(Carried, d, "passwords from other machines need TLS", "narrower: anonymous clients can only log in, with TLS too")
	case barsAnonymous(d):
		p.note(Carried, d, "anonymous clients can only log in")
	case d.Key == "security":
		p.note(NotNeeded, d, "passwords from other machines need TLS")
	default:
		p.note(NotNeeded, d, "repnode has no such choice")
	}
}
