package env

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Setting is one of a cluster's safeguards, or its history, for Set. All are off in a new cluster.
type Setting struct{ change *pb.ConfigChange }

// References makes the values of these attributes follow the entries that they name, through
// renames and deletes. None turns that off. DefaultReferences is the usual choice.
func References(attributes ...string) Setting {
	return Setting{&pb.ConfigChange{References: &pb.AttributeNames{Names: attributes}}}
}

// DefaultReferences is References for member, uniqueMember, owner, manager, secretary, seeAlso, roleOccupant and memberUid.
func DefaultReferences() Setting { return References(catalog.DefaultReferences...) }

// Unique refuses a value of an attribute that another entry at or below base has. An empty base is the
// suffix. Such a refusal is directory.ErrConstraint, with the other entry as its MatchedDN.
func Unique(attribute, base string) Setting {
	return Setting{&pb.ConfigChange{AddUnique: []*pb.UniqueRule{{Attribute: attribute, Base: base}}}}
}

// NotUnique removes the rules that Unique has added for an attribute.
func NotUnique(attribute string) Setting {
	return Setting{&pb.ConfigChange{RemoveUnique: []*pb.UniqueRule{{Attribute: attribute}}}}
}

// PerAccount makes PasswordPolicy set no default: only accounts with a pwdPolicySubentry have a policy.
const PerAccount = account.NoDefault

// PasswordPolicy makes the pwdPolicy entry at dn the default policy. An empty dn turns all policies off.
// A write is bound by them if WithAuthor names anybody but the administrator.
func PasswordPolicy(dn string) Setting { return Setting{&pb.ConfigChange{PasswordPolicy: &dn}} }

// LastLogin keeps each account's pwdLastSuccess to within a day.
func LastLogin(on bool) Setting { return Setting{&pb.ConfigChange{LastLogin: &on}} }

// NestedGroups makes memberOf, and the access rules for groups, count groups within groups.
func NestedGroups(on bool) Setting { return Setting{&pb.ConfigChange{NestedGroups: &on}} }

// DynamicGroups gives a groupOfURLs the entries that its memberURL selects as members.
func DynamicGroups(on bool) Setting { return Setting{&pb.ConfigChange{DynamicGroups: &on}} }

// Set changes settings on every node, all or none. It is refused with directory.ErrUnwilling while a node runs the first release.
func (e *Env) Set(ctx context.Context, settings ...Setting) error {
	all := new(pb.ConfigChange)
	for _, setting := range settings {
		if setting.change.GetReferences() != nil {
			all.References = nil // Merging would join the two lists.
		}
		proto.Merge(all, setting.change)
	}
	return e.configure(ctx, all)
}
