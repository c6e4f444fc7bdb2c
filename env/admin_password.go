package env

import (
	"context"

	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/service"
)

// warnOfAdminPassword logs that a password for founding is not that of the cluster which the folder holds.
func (e *Env) warnOfAdminPassword(ctx context.Context, founding *Bootstrap) {
	if founding == nil || founding.AdminPassword == "" {
		return
	}
	// A view of a store that is still empty would wait for a master.
	if status, err := e.service.LocalStatus(); err != nil || status.GetSuffix() == "" {
		return
	}
	view, err := e.service.View(ctx, service.Consistency{})
	if err != nil {
		return
	}
	stored := view.Settings().AdminPassword
	view.Close()
	if stored == founding.AdminPassword {
		return
	}
	if stored != "" {
		if same, err := password.Verify(ctx, stored, founding.AdminPassword); same || err != nil {
			return
		}
	}
	e.service.Logger().Warn("--admin-password-file has no effect once the cluster exists, and the administrator does not have that password; `repnode passwd` sets it")
}
