// Package service is the directory as one member offers it: what gRPC, LDAP, links,
// the status page and the Go API all call.
//
// A write goes to the master, wherever that is, and is applied once however often
// it has to be repeated. A read is answered from this member's store, once that is
// as fresh as the caller demands. Start at Service.Write and Service.View.
//
// This wing may import protocol, store, model and cluster.
package service
