package engine

import (
	"fmt"
	"io"

	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/vlsn"
)

// Command is one of your commands, as it stands in the log.
type Command struct {
	// Index is its place there. Indexes rise, with gaps.
	Index uint64
	// Level is the application's level that every node had reached when it was logged: see Config.Level.
	Level int
	// Data is what was proposed. It must not be changed, and keeping it keeps its neighbours in memory too, so copy what you keep.
	Data []byte

	token host.Token
	id    receipts.ID
	since vlsn.VLSN
}

func commandOf(c application.Command) Command {
	return Command{Index: uint64(c.Token.VLSN), Level: int(c.Level), Data: c.Data, token: c.Token, id: c.ID, since: c.Since}
}

// Token returns the command's token.
func (c Command) Token() Token { return Token(c.token.String()) }

// RequestID returns what to give to WithRequestID, in order to propose this command again without the risk that it is applied twice.
// Once the cluster can no longer tell, Propose answers that with ErrForgotten.
func (c Command) RequestID() string { return fmt.Sprintf(loggedRequest, c.id, c.since) }

// StateMachine is a state that lives in memory. Give Open a new, empty one.
// The engine calls one method at a time, and none of them may call the Node.
type StateMachine interface {
	// Apply carries out a command, and returns the result for whoever has proposed it.
	// After a restart it is called again for those since the last snapshot. An error stops the node.
	Apply(Command) (result []byte, err error)
	// Snapshot captures the state, and should be quick, since commands wait for it. The function that it returns is
	// called once, while further commands are applied, and must write the state as it was captured.
	Snapshot() func(io.Writer) error
	// Restore replaces the whole state with one that was written, on this node or another. Its checksum has been verified.
	Restore(io.Reader) error
}

// DiskStateMachine is a state that keeps files of its own, such as a database.
// The engine calls one method at a time, and none of them may call the Node.
type DiskStateMachine interface {
	// Open opens the state in a folder, which is empty for a new one, and returns the Index of the last command
	// that it holds, or 0. To put a peer's copy in its place, the engine calls Close, and then Open with another folder.
	Open(dir string) (index uint64, err error)
	// Apply is that of a StateMachine. It must store the command's Index atomically with its changes.
	// It need not sync: after a crash it is given the commands after the index that Open returns.
	Apply(Command) (result []byte, err error)
	// Sync makes all that was applied survive a power cut.
	Sync() error
	// Checkpoint creates a folder with a copy of all that was applied, which Open can open.
	// Commands wait for it, so link the files that never change.
	Checkpoint(dir string) error
	Close() error
}

// Rollback lists commands that a node has given up, because a new master lacked them.
// No majority had acknowledged them, and no state machine has seen them as they stand here.
type Rollback struct {
	Commands []Command
	// Certain is false if the node was too far behind to tell. The cluster may then hold some of them.
	Certain bool
}
