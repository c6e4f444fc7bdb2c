// Package env embeds a repnode node in a Go program.
//
// An [Env] is one node of a cluster: it holds a full copy of the directory, follows
// the cluster's master or is that master, and heals itself after crashes, partitions
// and damage with no code of yours.
//
// A write that [Env.Apply] acknowledges at the default level survives whatever leaves
// a majority of the cluster's disks. Any node takes writes. No read ever shows a
// write that could still be rolled back.
//
// The traps:
//
//   - A read is local unless you ask for more, and may lag the master. It always sees
//     this node's own acknowledged writes. See [Linearizable], [After] and [MaxLag].
//   - Calls that need a master wait for one until their context ends, so give it a deadline.
//   - [ErrNoMaster] means that nothing was written. [ErrUnknownOutcome] means that the
//     write may yet take effect; repeating it is safe with [WithRequestID].
//   - A refusal is a *[directory.Error], and errors.Is finds its code, such as
//     [directory.ErrEntryExists].
//   - A disk that fails a write stops the node, never the program. Watch [Env.Done].
//     Damaged files are repaired from a peer; until then reads fail with [ErrInterrupted] or [ErrBehind].
//
// In the names of this package, a Group is a cluster and a Member is a node.
//
// Start at [Open]. Package [directory] has the entries and changes.
package env
