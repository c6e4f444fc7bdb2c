// Package pb is the code generated from the .proto files beside it: the gRPC services,
// and the payloads that the log and the store keep.
//
// Fields are only ever added. Clients start at directory.proto, and the nodes of a
// group at replication.proto.
package pb
