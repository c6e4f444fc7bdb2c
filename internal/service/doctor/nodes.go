package doctor

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store"
)

const (
	// certificateNotice is less than the third of its life at which Let's Encrypt renews one.
	certificateNotice = 21 * service.Day
	backupAge         = 7 * service.Day
)

func (e *examination) checkNodes(now time.Time) {
	// A replica that is a few records behind is no finding.
	for _, problem := range service.Problems(e.status, 0) {
		e.find(kindOf(problem), "repnode status", "%s", problem)
	}
	for _, warning := range host.Warnings(e.status) {
		e.find(kindOf(warning), "repnode status", "%s", warning)
	}
	var voters int
	var lastBackup int64
	var plain, builds []string
	var exposed bool
	byBuild := map[string][]string{}
	for _, m := range e.status.GetMembers() {
		if lastBackup = max(lastBackup, m.GetLastBackupUnix()); m.GetRole() != membership.Secondary.String() {
			voters++
		}
		if build := cmp.Or(m.GetVersion(), "the first release"); m.GetReachable() {
			byBuild[build] = append(byBuild[build], m.GetName())
		}
		l := m.GetListeners()
		if ends := time.Unix(l.GetCertificateExpiresUnix(), 0); l.GetCertificateExpiresUnix() == 0 && (len(l.GetLdapUrls()) > 0 || l.GetConsoleUrl() != "") {
			plain, exposed = append(plain, m.GetName()), exposed || l.GetExposed()
		} else if l.GetCertificateExpiresUnix() != 0 && ends.Sub(now) < certificateNotice {
			e.find("certificate", "replace the files of --ldap-cert and --ldap-key; the node reads them again by itself",
				"the certificate of %s %s on %s", m.GetName(), map[bool]string{true: "ends", false: "has ended"}[ends.After(now)], ends.UTC().Format(time.DateOnly))
		}
	}
	if len(plain) > 0 {
		f := e.find("tls", "repnode serve … --ldap-cert FILE --ldap-key FILE", "there is no TLS for LDAP or the console on %s", strings.Join(plain, ", "))
		if f.Harmless = !exposed; f.Harmless {
			f.Text += ", so only this machine can log in"
		}
	}
	if voters%2 == 0 {
		e.find("voters", "repnode serve … --join "+e.status.GetMembers()[0].GetAddress(),
			"there is an even number of voters: %d survive no more failures than %d would; add one", voters, voters-1)
	}
	for _, build := range slices.Sorted(maps.Keys(byBuild)) {
		builds = append(builds, strings.Join(byBuild[build], ", ")+": "+build)
	}
	if len(builds) > 1 {
		e.find("builds", "upgrade the others, one at a time, with `repnode status --wait 1m` after each", "the nodes run different builds").Examples = builds
	}
	if at := time.Unix(lastBackup, 0); lastBackup == 0 {
		e.find("backup", "repnode backup FILE", "no node knows of a backup")
	} else if now.Sub(at) > backupAge {
		e.find("backup", "repnode backup FILE", "the last backup is from %s", at.UTC().Format(time.DateOnly))
	}
	e.checkIndexes()
}

func kindOf(problem string) string {
	if strings.Contains(problem, "disk") {
		return "disk"
	}
	return "cluster"
}

func (e *examination) checkIndexes() {
	wanted := map[string]bool{}
	for _, m := range e.status.GetMembers() {
		for _, index := range m.GetWantedIndexes() {
			wanted[index.GetAttribute()] = wanted[index.GetAttribute()] || index.GetSubstrings()
		}
	}
	for _, attribute := range slices.Sorted(maps.Keys(wanted)) {
		e.find("index", service.IndexCommand(store.Index{Attribute: attribute, Substrings: wanted[attribute]}), "searches by %s are slow for want of an index", attribute)
	}
}
