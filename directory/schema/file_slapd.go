package schema

import (
	"slices"
	"strings"
)

const slapdConfig = openLDAP + "1.12.2"

// slapdMacros are built into slapd, so files use them without defining them.
var slapdMacros = map[string]string{
	"omsyn": rfc4517[:len(rfc4517)-1], "omsboolean": rfc4517 + "7", "omsdn": rfc4517 + "12", "omsdirectorystring": rfc4517 + "15",
	"omsia5string": rfc4517 + "26", "omsinteger": rfc4517 + "27", "omsoid": rfc4517 + "38", "omsoctetstring": rfc4517 + "40",
	"olcfg": slapdConfig, "olcfgat": slapdConfig + ".3", "olcfgoc": slapdConfig + ".4",
}

// slapdArcs hold what slapd and its modules publish for their own work. Sites use the rest
// of OpenLDAP's experimental arc, as examples in circulation do.
var slapdArcs = []string{
	slapdConfig,
	openLDAP + "666.1.55", openLDAP + "666.3.16", // the monitor
	openLDAP + "666.1.57", "1.3.6.1.4.1.1466.101.119", // dds
	openLDAP + "666.1.60",      // pKCS8PrivateKey
	openLDAP + "666.11.3",      // chain
	openLDAP + "666.11.4",      // retcode
	openLDAP + "666.11.5",      // accesslog
	openLDAP + "666.11.9",      // pcache
	"1.3.6.1.4.1.453.16.2.188", // lastbind
	"2.5.18.5",                 // administrativeRole
}

// policyArcs are those of the ppolicy overlay.
var policyArcs = []string{"1.3.6.1.4.1.42.2.27.8", "1.3.6.1.4.1.4754"}

// listedBySlapd reports whether slapd has put the statement into cn=schema,cn=config by
// itself. What a site adds there has a position.
func (s statement) listedBySlapd() bool {
	return s.record != nil && s.record.ofSlapd && strings.TrimSuffix(s.record.dn, ",cn=config") == "cn=schema" && !s.numbered
}

// builtIntoSlapd reports whether a definition is one that slapd or a module has brought into a dump,
// and that is of no use here or that we have in our own version. So those of the otp overlay,
// which describe a site's tokens, count as the site's.
func (s statement) builtIntoSlapd(def Definition) bool {
	if s.record == nil || !s.record.ofSlapd || s.numbered {
		return false
	}
	holds := func(arc string) bool { return strings.HasPrefix(def.OID+".", arc+".") }
	if slices.ContainsFunc(slapdArcs, holds) || s.listedBySlapd() && strings.HasPrefix(def.OID, openLDAP) {
		return true
	}
	std := Standard()
	if std.definitionOf(def).OID == "" || slices.ContainsFunc(def.May, func(name string) bool { return std.Attribute(name) == nil }) {
		return false
	}
	return s.listedBySlapd() || slices.ContainsFunc(policyArcs, holds) || essential(def)
}
