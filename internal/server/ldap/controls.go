package ldap

import (
	"slices"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/protocol/contentsync"
	"github.com/repnode/repnode/internal/protocol/wire"
	"github.com/repnode/repnode/internal/service/guard"
)

const (
	oidAssertion  = "1.3.6.1.1.12"
	oidPreRead    = "1.3.6.1.1.13.1"
	oidPostRead   = "1.3.6.1.1.13.2"
	oidSort       = "1.2.840.113556.1.4.473"
	oidSortResult = "1.2.840.113556.1.4.474"
	oidTreeDelete = "1.2.840.113556.1.4.805"
	oidPermissive = "1.2.840.113556.1.4.1413"
)

var allButBind = []wire.Kind{wire.KindSearch, wire.KindCompare, wire.KindAdd, wire.KindModify, wire.KindDelete, wire.KindRename, wire.KindExtended}

// supportedControls says which requests take each control. The root DSE lists exactly these.
var supportedControls = map[string][]wire.Kind{
	oidAssertion:  {wire.KindSearch, wire.KindCompare, wire.KindAdd, wire.KindModify, wire.KindDelete, wire.KindRename},
	oidPreRead:    {wire.KindModify, wire.KindDelete, wire.KindRename},
	oidPostRead:   {wire.KindAdd, wire.KindModify, wire.KindRename},
	wire.OIDPaged: {wire.KindSearch},
	oidSort:       {wire.KindSearch},
	oidTreeDelete: {wire.KindDelete},
	oidPermissive: {wire.KindModify},

	oidListView:      {wire.KindSearch},
	oidMatchedValues: {wire.KindSearch},
	oidDeref:         {wire.KindSearch},
	oidRelax:         {wire.KindAdd, wire.KindModify, wire.KindDelete, wire.KindRename},
	oidProxy:         allButBind,

	oidPasswordPolicy: {wire.KindBind, wire.KindAdd, wire.KindModify, wire.KindExtended},

	contentsync.OIDRequest: {wire.KindSearch},
	contentsync.OIDPeer:    {wire.KindSearch},
	// Referrals are always ordinary entries, which is what this asks for.
	wire.OIDManageDsaIT: allButBind,
}

// checkControls drops the controls that the request does not take, and refuses it if one of those is critical.
func (op *operation) checkControls() error {
	kept := op.Controls[:0]
	for _, c := range op.Controls {
		switch supported := op.takes(c.OID); {
		case !supported && c.Critical:
			return directory.ErrCriticalExtension.Errorf("the critical control %.80q is not supported for this operation", c.OID)
		case !supported:
		case slices.ContainsFunc(kept, func(other wire.Control) bool { return other.OID == c.OID }):
			return directory.ErrProtocol.Errorf("the control %s is given twice", c.OID)
		default:
			kept = append(kept, c)
		}
	}
	op.Controls = kept
	return nil
}

func (op *operation) takes(oid string) bool {
	// Nobody can start TLS for somebody else.
	return slices.Contains(supportedControls[oid], op.Kind) && (oid != oidProxy || !op.exclusive())
}

// control returns the request's control with this OID, or nil.
func (op *operation) control(oid string) *wire.Control {
	for i := range op.Controls {
		if op.Controls[i].OID == oid {
			return &op.Controls[i]
		}
	}
	return nil
}

// respond adds a control to the operation's result.
func (op *operation) respond(oid string, value wire.Buffer) {
	op.result.Controls = append(op.result.Controls, wire.Control{OID: oid, Value: string(value)})
}

// parseValue runs parse over the value of a control or an extended request.
func parseValue(oid, value string, parse func(*wire.Parser)) error {
	p := wire.NewParser(value)
	if parse(&p); p.Err() != nil || p.More() {
		return directory.ErrProtocol.Errorf("the value of %s is malformed or too large", oid)
	}
	return nil
}

// assertion returns the filter of the assertion control, or nil.
func (op *operation) assertion() (*filter.Filter, error) {
	c := op.control(oidAssertion)
	if c == nil {
		return nil, nil
	}
	f := new(filter.Filter)
	return f, parseValue(c.OID, c.Value, func(p *wire.Parser) { *f = p.Filter() })
}

// checkAssertion tests the assertion control, if there is one, on an entry as the client sees it.
func (op *operation) checkAssertion(l *clientView, dn string) error {
	asserted, err := op.assertion()
	if asserted == nil || err != nil {
		return err
	}
	_, holds, err := l.find(op.ctx, dn, *asserted, noAttributes)
	if err == nil && !holds {
		return guard.ErrAssertion
	}
	return err
}
