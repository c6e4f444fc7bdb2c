package people

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Step is what an init has done about one thing.
type Step struct {
	Outcome Outcome
	Text    string
	// Rules holds the access rules that it would have loaded, if it has kept others that give its groups nothing.
	// AdminsRule is the one among them that gives the admins their rights.
	Rules, AdminsRule string
}

// Outcome is the kind of a Step.
type Outcome string

// The outcomes.
const (
	Added  Outcome = "added"
	Kept   Outcome = "kept"
	Failed Outcome = "failed"
)

const (
	keptHistory = 30 * service.Day
	// The default policy.
	minLength, maxFailures, lockout = 12, 10, 15 * time.Minute
)

// ErrIncomplete says that the directory has refused a step of an init.
var ErrIncomplete = errors.New("init could not do everything; mend what has failed, and run it again")

// initializer is one run of an init.
type initializer struct {
	*Book
	report func(Step)
	failed bool
}

// Init adds what a directory lacks of the usual tree and the safe settings. What somebody has set stays,
// a safeguard that was turned off too. It goes on after a step that the directory refuses.
func (b *Book) Init(ctx context.Context, report func(Step)) error {
	if b.settings.GetLevel() < 2 {
		// This fails, and names the nodes that hold the cluster back, before anything is half done.
		if err := b.configure(ctx, &pb.ConfigChange{Layout: new(pb.Layout)}); err != nil {
			return err
		}
	}
	in := &initializer{Book: b, report: report}
	for _, step := range []func(context.Context) error{in.tree, in.keys, in.groups, in.rules, in.passwordPolicy, in.safeguards} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if in.failed {
		return ErrIncomplete
	} else if b.settings.GetInitialized() {
		return nil
	}
	return b.configure(ctx, &pb.ConfigChange{Initialized: true})
}

// tell reports a step. It returns the error unless that is a refusal of this step alone.
func (in *initializer) tell(what string, added bool, err error) error {
	switch _, refused := errors.AsType[*directory.Error](err); {
	case refused:
		in.failed = true
		in.report(Step{Outcome: Failed, Text: what + ": " + err.Error()})
	case err != nil:
		return err
	case added:
		in.report(Step{Outcome: Added, Text: what})
	default:
		in.report(Step{Outcome: Kept, Text: what})
	}
	return nil
}

// set makes a change of settings, unless the safeguard is set already or has been turned off.
func (in *initializer) set(ctx context.Context, safeguard, present, wanted string, change *pb.ConfigChange) error {
	switch {
	case present != "":
		return in.tell(present, false, nil)
	case slices.Contains(in.settings.GetDeclined(), safeguard):
		return in.tell(safeguard+": off, as it was set", false, nil)
	}
	return in.tell(wanted, true, in.configure(ctx, change))
}

func (in *initializer) tree(ctx context.Context) error {
	var seen []string
	for _, dn := range []string{in.Suffix(), in.People, in.Groups, in.Apps} {
		if !slices.Contains(seen, dn) {
			seen = append(seen, dn)
			added, err := in.ensureBranch(ctx, dn)
			if err := in.tell(dn, added, err); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *initializer) keys(ctx context.Context) error {
	const what = "the schema for SSH keys"
	if in.Schema.Attribute(SSHKey) != nil {
		return in.tell(what, false, nil)
	}
	return in.tell(what, true, in.configure(ctx, keySchema()))
}

func (in *initializer) groups(ctx context.Context) error {
	class := strings.Replace(in.GroupClass, posixGroup, groupOfNames, 1)
	for _, g := range [][2]string{{adminsName, "May do everything"}, {helpdeskName, "Looks after people and groups, but not after the admins"}} {
		add := in.newGroup(g[0], g[1], class, false)
		added, err := in.ensure(ctx, add.Change)
		if err := in.tell(add.DN, added, err); err != nil {
			return err
		}
	}
	return nil
}

func (b *Book) policyEntry(name, description string, rules ...directory.Attribute) directory.Change {
	return directory.Add(Child("cn", name, Child("ou", "policies", b.Suffix())), append(rules,
		directory.Attr(objectClass, "device", account.PolicyClass), directory.Attr("description", description), directory.Attr("pwdAttribute", password.Attribute),
		directory.Attr("pwdCheckQuality", "1"), directory.Attr("pwdMinLength", fmt.Sprint(minLength)))...)
}

func (b *Book) appPolicy() directory.Change {
	return b.policyEntry("apps", "For applications, which a stranger must not be able to lock out", directory.Attr("pwdLockout", "FALSE"))
}

func (b *Book) ensurePolicy(ctx context.Context, add directory.Change) (added bool, _ error) {
	if _, err := b.ensureBranch(ctx, Child("ou", "policies", b.Suffix())); err != nil {
		return false, err
	}
	return b.ensure(ctx, add)
}

func (in *initializer) passwordPolicy(ctx context.Context) error {
	present := in.settings.GetSafeguards().GetPasswordPolicy()
	if present == "" && slices.Contains(in.settings.GetDeclined(), catalog.DeclinedPolicy) {
		return in.set(ctx, catalog.DeclinedPolicy, "", "", nil)
	}
	seconds := fmt.Sprint(lockout.Seconds())
	add := in.policyEntry("default", "For people", directory.Attr("pwdLockout", "TRUE"), directory.Attr("pwdMaxFailure", fmt.Sprint(maxFailures)),
		directory.Attr("pwdFailureCountInterval", seconds), directory.Attr("pwdLockoutDuration", seconds))
	// The applications come first, so that none can be locked out for even a moment.
	if spared, err := in.spareApps(ctx, present == ""); err != nil || !spared {
		return err
	}
	if present != "" {
		return in.tell("the password policy "+present, false, nil)
	}
	added, err := in.ensurePolicy(ctx, add)
	what := "the password policy " + add.DN
	if added {
		what += fmt.Sprintf(": at least %d characters, and %d wrong passwords lock an account for %v minutes", minLength, maxFailures, lockout.Minutes())
	}
	if err == nil {
		err = in.configure(ctx, &pb.ConfigChange{PasswordPolicy: &add.DN})
	}
	return in.tell(what, true, err)
}

// spareApps gives the applications that have no policy of their own one without a lockout, if they need that. It reports whether all are safe.
func (in *initializer) spareApps(ctx context.Context, lockoutComes bool) (bool, error) {
	policy, err := in.policy(ctx, "")
	if err != nil || !lockoutComes && !policy.LocksOut() {
		return true, err
	}
	accounts, err := in.serviceAccounts(ctx)
	if err != nil {
		return false, err
	}
	var changes []directory.Change
	for _, e := range accounts {
		if len(e.Attributes) == 0 {
			changes = append(changes, directory.Modify(e.DN, directory.ReplaceValues(account.PolicyEntry, in.appPolicy().DN)))
		}
	}
	what := "a policy without a lockout for applications, " + in.appPolicy().DN
	if !lockoutComes && len(changes) == 0 {
		return true, nil
	}
	added, err := in.ensurePolicy(ctx, in.appPolicy())
	if err == nil && len(changes) > 0 {
		what, added, err = fmt.Sprintf("%s, and gave it to %d of them", what, len(changes)), true, in.apply(ctx, changes...)
	}
	return err == nil, in.tell(what, added, err)
}

func (in *initializer) safeguards(ctx context.Context) error {
	var references, history string
	if set := in.settings.GetSafeguards().GetReferences(); len(set) > 0 {
		references = "references: " + strings.Join(set, ",")
	}
	if kept := catalog.Duration(in.settings.GetKeepHistoryMicros()); kept > 0 {
		history = "the history: " + service.Span(kept)
	}
	err := in.set(ctx, catalog.DeclinedReferences, references, "references: whoever is deleted leaves their groups",
		&pb.ConfigChange{References: &pb.AttributeNames{Names: catalog.DefaultReferences}})
	for _, attribute := range UniqueAttributes {
		var present string
		if slices.ContainsFunc(in.settings.GetSafeguards().GetUnique(), func(rule *pb.UniqueRule) bool { return rule.GetAttribute() == attribute }) {
			present = catalog.DeclinedUnique + attribute
		}
		if err == nil {
			err = in.set(ctx, catalog.DeclinedUnique+attribute, present, catalog.DeclinedUnique+attribute, &pb.ConfigChange{AddUnique: []*pb.UniqueRule{{Attribute: attribute}}})
		}
	}
	if err != nil {
		return err
	}
	// Last, so that no undo can take the directory's first entries away.
	return in.set(ctx, catalog.DeclinedHistory, history, "the history: "+service.Span(keptHistory), &pb.ConfigChange{KeepHistoryMicros: new(uint64(keptHistory.Microseconds()))})
}

// UniqueAttributes are those whose values no two entries should share. The caller must not change them.
var UniqueAttributes = []string{catalog.UID, "mail", uidNumber}
