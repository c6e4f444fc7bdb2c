// Package protocol is the wing of LDAP as bytes, for both ends: BER and messages, the sync
// controls, cookies, and the client that links use.
//
// It may import store, model and cluster. Start at wire.
package protocol
