// Package service is the directory as one member offers it: what gRPC, LDAP, links,
// the status page and the Go API all call.
//
// Package host takes a write to the master, once, and tells when this member is as fresh as a
// read demands. Here the master judges the write, and the store answers the read. Start at Service.Write and Service.View.
//
// This wing may import protocol, store, model and cluster.
package service
