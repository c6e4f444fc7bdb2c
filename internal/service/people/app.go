package people

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service/appconfig"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// App is an entry as an application's account.
type App struct {
	DN, Name string
	// Program is one of appconfig.Programs, or "". The entry keeps it as its description.
	Program string
}

func appOf(e directory.Entry) App {
	a := App{DN: e.DN, Name: shortName(e)}
	if slices.Contains(appconfig.Programs(), e.Value("description")) {
		a.Program = e.Value("description")
	}
	return a
}

var appAttributes = []string{catalog.UID, "cn", "description"}

// AllApps returns the applications, sorted by name.
func (b *Book) AllApps(ctx context.Context) (apps []App, _ error) {
	entries, _, err := b.search(ctx, KindApp, "", 0, nil, appAttributes)
	for _, e := range entries {
		apps = append(apps, appOf(e))
	}
	return apps, err
}

// App returns the application that a DN or a name stands for.
func (b *Book) App(ctx context.Context, name string) (App, error) {
	dn, err := b.Resolve(ctx, name, KindApp)
	if err != nil {
		return App{}, err
	}
	e, err := b.Entry(ctx, dn, appAttributes...)
	return appOf(e), err
}

// NewPassword returns a password for an application.
func NewPassword() string { return rand.Text() }

// NewApp returns an application that is yet to be added.
func (b *Book) NewApp(name, program string) App {
	return App{DN: Child("cn", name, b.Apps), Name: name, Program: program}
}

func (a App) add(cleartext string) directory.Change {
	add := directory.Add(a.DN, directory.Attr(objectClass, "applicationProcess", "simpleSecurityObject"), directory.Attr("cn", a.Name), directory.Attr(password.Attribute, cleartext))
	if a.Program != "" {
		add.Attributes = append(add.Attributes, directory.Attr("description", a.Program))
	}
	return add
}

// AddApp adds an account that no stranger can lock out.
func (b *Book) AddApp(ctx context.Context, a App, cleartext string) error {
	if err := checkName(a.Name); err != nil {
		return err
	}
	add := a.add(cleartext)
	if b.settings.GetSafeguards().GetPasswordPolicy() != "" {
		if _, err := b.ensurePolicy(ctx, b.appPolicy()); err != nil {
			return err
		}
		add.Attributes = append(add.Attributes, directory.Attr(account.PolicyEntry, b.appPolicy().DN))
	}
	if _, err := b.ensureBranch(ctx, b.Apps); err != nil {
		return err
	}
	if err := b.securePassword(ctx, &add); err != nil {
		return err
	}
	return b.apply(ctx, add)
}

// Site returns what an application must know, with the URL of every node, and a warning for each that has told none. The password may be "".
func (b *Book) Site(ctx context.Context, a App, cleartext string, status *pb.GroupStatus) (site appconfig.Site, warnings []string, err error) {
	site = appconfig.Site{Name: a.Name, BindDN: a.DN, Password: cleartext, Suffix: b.Suffix(), GroupClass: b.GroupClass, PosixByDN: b.posixByDN()}
	for _, m := range status.GetMembers() {
		if !m.GetReachable() || m.GetListeners() == nil {
			warnings = append(warnings, m.GetName()+" is down or of an older release, so the settings lack its URL")
		}
	}
	if site.URLs, site.StartTLS = ldapURLs(status); len(site.URLs) == 0 {
		site.URLs, site.StartTLS = []string{"ldap://ldap.invalid:389"}, false
		warnings = append(warnings, "no node serves LDAP, so the URL is a placeholder; start the nodes with --ldap or --ldaps, and show these settings again")
	}
	var errGroups error
	site.People, err = b.searchBase(ctx, KindPerson, b.People)
	site.Groups, errGroups = b.searchBase(ctx, KindGroup, b.Groups)
	admins, _, errAdmins := lookUp(ctx, b.client, b.admins(), equals(objectClass, b.GroupClass), noAttribute)
	site.Admins = admins.DN
	return site, warnings, cmp.Or(err, errGroups, errAdmins)
}

// searchBase returns a branch if it has all entries of its kind, and otherwise the base that does.
func (b *Book) searchBase(ctx context.Context, kind Kind, branch string) (string, error) {
	for e, err := range b.each(ctx, kind, "", noAttribute) {
		if err != nil || !strings.HasSuffix(e.DN, ","+branch) {
			return b.selection(kind).Base, err
		}
	}
	return branch, nil
}

// ldapURLs returns a URL for each node, all ldaps unless more nodes offer ldap. Programs take one kind for all their servers.
func ldapURLs(status *pb.GroupStatus) (urls []string, startTLS bool) {
	var secure, plain []string
	startTLS = true
	for _, m := range status.GetMembers() {
		for _, url := range m.GetListeners().GetLdapUrls() {
			if strings.HasPrefix(url, "ldaps:") {
				secure = append(secure, url)
			} else {
				plain, startTLS = append(plain, url), startTLS && m.GetListeners().GetCertificateExpiresUnix() != 0
			}
		}
	}
	if len(secure) >= len(plain) {
		return secure, false
	}
	return plain, startTLS
}

// LockableApps returns the DNs of the accounts that are no people, and that wrong passwords would lock out.
func (b *Book) LockableApps(ctx context.Context) (dns []string, _ error) {
	entries, err := b.serviceAccounts(ctx)
	for i := 0; i < len(entries) && err == nil; i++ {
		var policy *account.Policy
		if policy, err = b.policy(ctx, entries[i].Value(b.stored(account.PolicyEntry))); policy != nil && policy.LocksOut() {
			dns = append(dns, entries[i].DN)
		}
	}
	return dns, err
}

// serviceAccounts returns the applications and, wherever they are, the other accounts that are no people, each with its own policy.
func (b *Book) serviceAccounts(ctx context.Context) (entries []directory.Entry, _ error) {
	for _, q := range []directory.Query{b.selection(KindApp), {Filter: serviceFilter}} {
		q.Filter, q.Attributes = allOf(q.Filter, "(userPassword=*)"), []string{account.PolicyEntry}
		found, err := collect(ctx, b.whole, q, 0)
		if err != nil {
			return nil, err
		}
		entries = append(entries, found...)
	}
	slices.SortFunc(entries, func(x, y directory.Entry) int { return cmp.Compare(x.DN, y.DN) })
	return slices.CompactFunc(entries, func(x, y directory.Entry) bool { return x.DN == y.DN }), nil
}
