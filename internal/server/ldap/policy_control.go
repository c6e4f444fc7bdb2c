package ldap

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const oidPasswordPolicy = "1.3.6.1.4.1.42.2.27.8.5.1"

// errRestricted refuses all but a change of password to a client whose password has been reset.
var errRestricted = &account.Violation{Problem: account.ChangeAfterReset, Refusal: &directory.Error{
	Code: directory.ErrInsufficientAccess, Message: "the password has been reset, and must be changed before anything else",
}}

// advise answers the password policy control, if the request has it.
func (op *operation) advise(a account.Advice) {
	if op.control(oidPasswordPolicy) == nil {
		return
	}
	var value wire.Buffer
	sequence := value.Open(wire.TagSequence)
	if a.ExpiresIn != nil || a.GracesLeft != nil {
		warning := value.Open(wire.Constructed(0))
		if a.ExpiresIn != nil {
			value.Int(wire.Primitive(0), *a.ExpiresIn)
		} else {
			value.Int(wire.Primitive(1), *a.GracesLeft)
		}
		value.Close(warning)
	}
	if a.Problem != 0 {
		value.Int(wire.Primitive(1), int32(a.Problem)-1)
	}
	value.Close(sequence)
	op.respond(oidPasswordPolicy, value)
}

// checkUnrestricted refuses a change by a restricted client, unless it is of that client's own password alone.
func (l *clientView) checkUnrestricted(target name, c directory.Change) error {
	if !l.restricted {
		return nil
	}
	other := func(m directory.Mod) bool { return l.schema.Attribute(m.Name) != l.password }
	if c.Op != directory.OpModify || target.normal != l.who.normal || len(c.Mods) == 0 || slices.ContainsFunc(c.Mods, other) {
		return errRestricted
	}
	return nil
}
