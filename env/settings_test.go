package env_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
)

func TestSafeguardsHoldForEveryNodeAndAuthor(t *testing.T) {
	t.Parallel()
	const ada, policy, staff = "cn=ada," + grouptest.Suffix, "cn=policy," + grouptest.Suffix, "cn=staff," + grouptest.Suffix
	g, ctx := grouptest.Start(t, 2), grouptest.Context(t)
	n := g.Master().Others()[0]
	n.Write(grouptest.SuffixEntry(), grouptest.Device("staff", directory.Attr("owner", ada)),
		grouptest.Device("ada", directory.Attr("objectClass", "simpleSecurityObject"), directory.Attr("userPassword", "the first"), directory.Attr("serialNumber", "1")),
		grouptest.Device("policy", directory.Attr("objectClass", "pwdPolicy"), directory.Attr("pwdAttribute", "userPassword"),
			directory.Attr("pwdCheckQuality", "1"), directory.Attr("pwdMinLength", "8"), directory.Attr("pwdInHistory", "1"), directory.Attr("pwdSafeModify", "TRUE")))
	grouptest.Must(t, n.Set(ctx, env.References("member"), env.DefaultReferences(), env.Unique("serialNumber", ""), env.PasswordPolicy(policy)))

	change := func(old, fresh string, options ...env.WriteOption) error {
		mods := []directory.Mod{directory.ReplaceValues("userPassword", fresh)}
		if old != "" {
			mods = []directory.Mod{directory.DeleteValues("userPassword", old), directory.AddValues("userPassword", fresh)}
		}
		_, err := n.Apply(ctx, []directory.Change{directory.Modify(ada, mods...)}, options...)
		return err
	}
	own, once := env.WithAuthor(ada), env.WithRequestID("once")
	for i, c := range []struct{ got, want error }{
		{change("", "the second", own), directory.ErrInsufficientAccess},
		{change("wrong", "the second", own), directory.ErrUnwilling},
		{change("the first", "short", own, once), directory.ErrConstraint},
		{change("the first", "the second", own, once), nil},
		{change("the first", "the second", own, once), nil},
		{change("the second", "the first", own), directory.ErrConstraint},
		{change("", "short"), nil},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("change %d: got %v, want %v", i+1, c.got, c.want)
		}
	}

	grouptest.Must(t, n.Set(ctx, env.PasswordPolicy(env.PerAccount)))
	if err := change("", "tiny", own); err != nil {
		t.Errorf("with no default policy: %v", err)
	}

	twin := []directory.Change{grouptest.Device("twin", directory.Attr("serialNumber", "1"))}
	if _, err := n.Apply(ctx, twin); !errors.Is(err, directory.ErrConstraint) || !strings.Contains(err.Error(), ada) {
		t.Errorf("a duplicate: got %v", err)
	}
	grouptest.Must(t, n.Set(ctx, env.NotUnique("serialNumber")))
	n.Write(append(twin, directory.Rename(ada, "cn=eve"))...)
	if e, err := n.Get(ctx, staff); err != nil || e.Value("owner") != "cn=eve,"+grouptest.Suffix {
		t.Errorf("after a rename: %v, %v", e, err)
	}
	g.Verify()
}
