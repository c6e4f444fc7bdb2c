package people

import (
	"context"
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

const (
	adminsName   = "admins"
	helpdeskName = "helpdesk"
	// inChain is the matching rule that follows groups within groups.
	inChain = "1.2.840.113556.1.4.1941"
)

func (b *Book) admins() string   { return Child("cn", adminsName, b.Groups) }
func (b *Book) helpdesk() string { return Child("cn", helpdeskName, b.Groups) }

// ownDetails leaves out what commands and applications know people by: uid, mail and cn. A user could otherwise pass for another.
const ownDetails = "givenName,sn,displayName,telephoneNumber,mobile,preferredLanguage,jpegPhoto," + SSHKey

// accessRules returns the rules of a new directory.
func (b *Book) accessRules() string {
	word := access.Word
	var apps, spared string
	if b.appsApart() {
		apps = "# Applications only read.\nauth self " + word("subtree", b.Apps) + " attrs=secrets\n"
	}
	// In a flat directory the people's branch holds these too.
	if desk := word("group", b.helpdesk()); b.appsApart() && names.Within(b.normal(b.Apps), b.normal(b.People)) {
		apps += fmt.Sprintf("auth %s %s attrs=secrets\nread %[1]s %[2]s\n", desk, word("subtree", b.Apps))
	}
	if b.Schema.Class(account.PolicyClass) != nil {
		spared = "read " + word("group", b.helpdesk()) + " filter=(objectClass=pwdPolicy)\n"
	}
	return strings.NewReplacer(
		"APPS", apps, "POLICIES", spared, "DETAILS", ownDetails, "ADMINS", word("group", b.admins()), "HELPDESK", word("group", b.helpdesk()),
		"THE_ADMINS", word("base", b.admins()), "THE_HELPDESK", word("base", b.helpdesk()),
		"AN_ADMIN", word("filter", "(memberOf:"+inChain+":="+filter.Escape(b.admins())+")"),
		"PEOPLE", word("children", b.People)+" "+word("filter", personClasses),
		"GROUPS", word("children", b.Groups)+" "+word("filter", b.classFilter(catalog.GroupClasses)),
		"OWN", word("subtree", b.People),
	).Replace(`APPS# People look after their own password and details.
write self attrs=userPassword
write self OWN attrs=DETAILS
# The admins may do everything.
manage ADMINS
# The help desk sets passwords, but not those of the admins.
auth HELPDESK AN_ADMIN attrs=secrets
writeonly HELPDESK PEOPLE attrs=secrets
# Anybody may bind. Nobody else reads passwords or private keys.
auth anyone attrs=secrets
# The help desk looks after people and groups, except the admins, these two groups, and policies.
read HELPDESK AN_ADMIN
read HELPDESK THE_ADMINS
read HELPDESK THE_HELPDESK
POLICIESwrite HELPDESK PEOPLE
write HELPDESK GROUPS
# Users read all the rest.
read users
`)
}

// rules loads the rules of a new directory in place of the defaults. It never adds to rules of the user's own: it
// cannot know whom those make an administrator, and so could not keep the help desk from that account.
func (in *initializer) rules(ctx context.Context) error {
	const what = "the access rules"
	if present := in.settings.GetAccess(); present != "" && present != access.Defaults {
		step := Step{Outcome: Kept, Text: what}
		if lower := strings.ToLower(present); !strings.Contains(lower, "cn="+adminsName+",") && !strings.Contains(lower, "cn="+helpdeskName+",") {
			step.Text, step.Rules = what+", which are your own and give admins and helpdesk nothing", in.accessRules()
			step.AdminsRule = "manage " + access.Word("group", in.admins())
		}
		in.report(step)
		return nil
	}
	var inherited []string
	for _, dn := range []string{in.admins(), in.helpdesk()} {
		e, err := in.Entry(ctx, dn, append([]string{catalog.Member, catalog.UniqueMember}, groupAttributes...)...)
		if listing := in.groupOf(e).Listing; err == nil && listing != catalog.Member && listing != catalog.UniqueMember {
			err = directory.ErrUnwilling.Errorf("%s does not list its members by DN; rename that group, so that init can add its own", dn)
		}
		if err != nil {
			return in.tell(what, false, err)
		}
		if n := len(e.Values(catalog.Member)) + len(e.Values(catalog.UniqueMember)); n > 0 {
			inherited = append(inherited, fmt.Sprintf("; %s has %d members already, who now get its rights", Label(dn), n))
		}
	}
	return in.tell("access rules: admins may do everything, and helpdesk looks after the other people"+strings.Join(inherited, ""),
		true, in.configure(ctx, &pb.ConfigChange{Access: new(in.accessRules())}))
}
