// Package server is the wing of what listens: LDAP with its sync provider, gRPC with its
// client and load generator, the directory's part of the status page, and the console.
//
// It may import every wing but check. Start at ldap, or at api for gRPC.
package server
