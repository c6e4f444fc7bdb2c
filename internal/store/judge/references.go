package judge

import (
	"errors"
	"fmt"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/match"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/store/refer"
	"github.com/repnode/repnode/internal/store/search"
	"github.com/repnode/repnode/internal/store/tree"
)

// follow updates the values and the settings that name an entry, after an event.
func (j *judgement) follow(ev refer.Event) (err error) {
	if ev.From != "" {
		if j.logged.Config, err = refer.Settings(j.Editor, j.logged.Config, ev.Move); err != nil {
			return err
		}
	}
	if len(j.Catalog.References()) == 0 || j.reverses() || ev.From == "" && len(ev.Lost) == 0 {
		return nil
	}
	if err := j.needIndexes(j.Catalog.Judged()...); err != nil {
		return err
	}
	rewrites, err := refer.Rewrites(j.Tree, ev)
	for i := 0; i < len(rewrites) && err == nil; i++ {
		err = j.rewrite(rewrites[i])
	}
	return err
}

func (j *judgement) rewrite(r refer.Rewrite) error {
	e, node, err := j.ByID(r.ID)
	if err != nil || j.isCopy(node.Normal()) || j.checkHeld(e.UUID[:], "") != nil {
		return err
	}
	name, err := j.Catalog.ParseName(node.DN)
	if err == nil {
		err = j.change(e, node, name, r.Mods, true)
	}
	if refusal, refused := errors.AsType[*directory.Error](err); refused && refusal.Code != directory.ErrLimitExceeded {
		// Like that of a duplicate, so that the same care hides the other entry.
		return &directory.Error{Code: directory.ErrConstraint, MatchedDN: node.DN,
			Message: fmt.Sprintf("%s of another entry names this one, and cannot be changed: %s: %s", r.Mods[0].Name, node.DN, refusal.Message)}
	}
	return err
}

// checkPolicyStays refuses the delete of the default policy, which would lift every lockout without a word.
func (j *judgement) checkPolicyStays(m names.Move) error {
	if _, concerned := m.Follow(j.Catalog.Schema, j.Catalog.Safeguards().GetPasswordPolicy()); concerned {
		return directory.ErrUnwilling.Errorf("this would delete the default password policy; first choose another, or none, with `repnode set password-policy`")
	}
	return nil
}

// checkURLs refuses a malformed URL of a dynamic group, which would select nobody in silence.
func (j *judgement) checkURLs(e tree.Entry, attribute directory.Attribute) error {
	if !j.Catalog.Safeguards().GetDynamicGroups() || attribute.Name != j.Catalog.StoredName(search.MemberURL) || !j.HasClass(e, search.DynamicClass) {
		return nil
	}
	for _, value := range attribute.Values {
		if _, err := match.ParseURL(j.Catalog.Schema, value); err != nil && !errors.Is(err, match.ErrForeignURL) {
			return directory.ErrInvalidSyntax.Errorf("memberURL %.200q: %v", value, err)
		}
	}
	return nil
}

// Fits reports whether an entry would be valid after a rewrite. It changes nothing.
func Fits(t tree.Tree, r refer.Rewrite) (bool, error) {
	trial := tree.NewEditor(t, nil)
	e, err := trial.Load(r.ID)
	if err != nil {
		return false, err
	}
	dn, err := t.Catalog.Schema.ParseDN(e.RDN)
	if err == nil {
		err = trial.Modify(e, r.Mods, true, tree.Stamp{Received: true})
	}
	if err == nil {
		err = checkEntry(trial.Tree, e, dn.RDN())
	}
	if _, refused := errors.AsType[*directory.Error](err); refused {
		return false, nil
	}
	return err == nil, err
}
