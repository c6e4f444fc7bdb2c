// Package cluster is the wing that holds the engine's private half: elections, membership,
// the data folder, transport, secrets, forwarding and status. To all of it, payloads are bytes.
//
// It imports no other wing, and never directory. Start at core for the decisions, at node for the
// disk, the network and the goroutines around them, and at host for what applications call.
package cluster
