package ldap

import (
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/protocol/wire"
)

const oidPasswordPolicy = "1.3.6.1.4.1.42.2.27.8.5.1"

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
