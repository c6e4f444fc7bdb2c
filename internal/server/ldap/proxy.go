package ldap

// oidProxy is the control for proxied authorization (RFC 4370).
const oidProxy = "2.16.840.1.113730.3.4.18"

// assumeIdentity makes the operation that of the identity which its control names, if it has one.
func (op *operation) assumeIdentity() error {
	c := op.control(oidProxy)
	if c == nil {
		return nil
	}
	assumed, err := op.conn.client.Assume(op.ctx, op.bound, c.Value)
	if err == nil {
		op.bound, op.who = assumed, assumed
	}
	return err
}
