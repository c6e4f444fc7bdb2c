package engine

import (
	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/membership"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/vlsn/pebbledb"
)

// The errors to branch on, with errors.Is.
var (
	// ErrUnknownOutcome says that a command was not acknowledged, but may yet take effect.
	ErrUnknownOutcome = host.ErrUnknownOutcome
	// ErrForgotten is an ErrUnknownOutcome that no further attempt can clear up: over 250,000 commands have followed the first.
	ErrForgotten = host.ErrForgotten
	// ErrResultLost says that an earlier attempt has applied a command, and that its result is no longer known.
	ErrResultLost = application.ErrResultLost
	// ErrNoMaster says that no master was reached in time, and that nothing was written.
	ErrNoMaster = host.ErrNoMaster
	// ErrLevel refuses a command whose level not every node offers yet.
	ErrLevel = node.ErrLevel
	// ErrNoRoom refuses a command because a disk is full, or a witness has reached its cap.
	ErrNoRoom = application.ErrNoRoom
	// ErrBehind says that the node did not catch up with a barrier in time.
	ErrBehind = host.ErrBehind
	// ErrRolledBack says that a token's command was rolled back.
	ErrRolledBack = host.ErrRolledBack
	// ErrOtherCluster says that a token, an address or a folder belongs to another cluster.
	ErrOtherCluster = node.ErrOtherGroup
	// ErrTrimmed says that a watch's position is no longer in the log.
	ErrTrimmed = host.ErrTrimmed
	// ErrRefused says that the cluster will not make a change of membership.
	ErrRefused = membership.ErrRefused
	// ErrWitness says that the node is a witness, which has no state.
	ErrWitness = node.ErrWitness
	// ErrStopped says that the node was closed or has failed.
	ErrStopped = host.ErrStopped
	// ErrDamaged is for a DiskStateMachine to wrap, when it finds its files damaged.
	// The node then replaces them with a peer's, where another error would stop it.
	ErrDamaged = pebbledb.ErrDamaged
)
