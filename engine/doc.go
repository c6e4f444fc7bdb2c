// Package engine replicates a state machine of your own, on the engine that repnode's directory runs on.
//
// You write a [StateMachine], or a [DiskStateMachine] if the state keeps files of its own. A [Node] applies the same
// commands to it, in the same order, as every other node of its cluster. The log, elections, snapshots, mutual TLS
// and the repair of a node that has fallen behind or been wiped are the engine's.
//
// A command that [Node.Propose] acknowledges at the default level survives whatever leaves a majority of the
// cluster's disks. Any node takes commands, and a failover meanwhile applies them once. Apply never sees a
// command that could still be rolled back.
//
// The traps:
//
//   - Apply must give the same state and result on every node: no clock, no random numbers, no order of a map.
//     Put such things into the command.
//   - An error from Apply stops the node, and the same command would stop every other. To refuse a command, say so in its result.
//   - You read your state directly, so it needs a lock of your own. It may lag the cluster: call [Node.Barrier] first.
//   - Calls that need a master wait for one until their context ends, so give it a deadline.
//   - [ErrUnknownOutcome] means that the command may yet take effect; repeating it is safe with [WithRequestID].
//     After any other error but [ErrResultLost], nothing was written.
//   - A state machine that fails or panics stops its node, never the program. Watch [Node.Done].
//
// Start at [Open]. The command repnode shows the status of such a cluster, and backs it up, restores and recovers it.
package engine
