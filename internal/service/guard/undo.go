package guard

import (
	"context"
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/store/undo"
)

// PermitUndo refuses an undo unless the client manages everything. Even then, the access
// rules are the administrator's, and the locks of the client's own entry are for others to lift.
func (c *Client) PermitUndo(ctx context.Context, actions []undo.Action) error {
	v, err := c.View(ctx)
	if err != nil {
		return err
	}
	defer v.Close()
	// The rules follow an entry that comes, goes or moves.
	ofRules := func(a undo.Action) bool { return a.Op == 0 }
	ofName := func(a undo.Action) bool { return a.Op != 0 && a.Op != directory.OpModify }
	switch {
	case v.Who.Admin:
		return nil
	case !v.ManagesAll():
		return directory.ErrInsufficientAccess.Errorf("an undo needs manage access to the whole directory")
	case slices.ContainsFunc(actions, ofRules) && !slices.ContainsFunc(actions, ofName):
		return directory.ErrInsufficientAccess.Errorf("only the administrator may undo a change of the access rules")
	}
	for _, a := range actions {
		if own := v.Who.Account; own != nil && a.Op == directory.OpModify && a.UUID() == own.UUID {
			if err := v.permitModify(v.Target(v.Who.Name), a.Mods); err != nil {
				return err
			}
		}
	}
	return nil
}
