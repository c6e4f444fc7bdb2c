package engine

import (
	"cmp"
	"context"
	"sync"

	"github.com/repnode/repnode/internal/cluster/application"
	"github.com/repnode/repnode/internal/cluster/core"
	"github.com/repnode/repnode/internal/cluster/host"
	"github.com/repnode/repnode/internal/cluster/statuspage"
	"github.com/repnode/repnode/internal/cluster/transport"
	pb "github.com/repnode/repnode/proto"
)

// Node is a running node of a cluster. It is safe for concurrent use.
type Node struct {
	host     *host.Host
	proposer *application.Proposer
	endpoint *transport.Endpoint
	address  string
	// page is nil, and pageAddress "", without Config.HTTP.
	page        *statuspage.Server
	pageAddress string
	handingOver sync.WaitGroup
	close       func() error
}

// Open starts a node, with the state that it had. A new one founds or joins its cluster first, for which
// it waits until ctx ends, and then catches up in the background. After Open has returned, ctx has no effect.
func Open(ctx context.Context, config Config) (*Node, error) {
	settings := config.launch()
	machine, err := config.machine()
	if err = cmp.Or(settings.Check(), err); err != nil {
		return nil, err
	}
	n, onWait := new(Node), func(string) {}
	if config.HTTP != "" {
		listener, err := transport.Bind(config.HTTP)
		if err != nil {
			return nil, err
		}
		n.page, n.pageAddress = statuspage.Start(listener, settings.Logger.Named("http")), listener.Addr().String()
		onWait = n.page.Waiting
	}
	opened, err := settings.Open(ctx, machine, onWait)
	if err != nil {
		n.closePage()
		return nil, err
	}
	n.host, n.endpoint, n.address = host.New(opened.Node, opened.Endpoint.Pool), opened.Endpoint, opened.Address
	n.proposer, n.close = application.NewProposer(n.host, machine), sync.OnceValue(n.shutDown)
	pb.RegisterCommandsServer(n.endpoint.Server, n.proposer)
	pb.RegisterAdminServer(n.endpoint.Server, host.AdminServer{Host: n.host})
	if n.host.RegisterStandard(n.endpoint.Server); n.page != nil {
		n.page.Attach(n.host, statuspage.Extension{})
	}
	if opened.Node.Start(); config.OnRollback != nil {
		n.handingOver.Go(func() {
			application.HandOverLosses(opened.Node, func(loss application.Loss) error {
				rollback := Rollback{Certain: loss.Certain}
				for _, command := range loss.Commands {
					rollback.Commands = append(rollback.Commands, commandOf(command))
				}
				return config.OnRollback(opened.Node.Context(), n, rollback)
			})
		})
	}
	return n, nil
}

// Address returns where other nodes and the command repnode reach this one.
func (n *Node) Address() string { return n.address }

// HTTPAddress returns the HOST:PORT of the status page, or "".
func (n *Node) HTTPAddress() string { return n.pageAddress }

// Backup writes a checksummed copy of this node's state to a file, for `repnode restore`. Commands go on meanwhile.
// The file appears whole or not at all, and replaces no file but an earlier backup.
func (n *Node) Backup(ctx context.Context, path string) error {
	if err := cmp.Or(n.host.Stopped(), n.host.CatchUp(ctx, core.Founding)); err != nil {
		return err
	}
	pool := n.endpoint.Sibling()
	defer pool.Close()
	conn, err := pool.Conn(n.address)
	if err == nil {
		_, err = host.Backup(ctx, conn, path, nil, func(err error) error { return err })
	}
	return err
}

// Done is closed when the node has stopped: after Close, or by itself because its state machine
// or its disk has failed, or it was removed from its cluster. It must still be closed.
func (n *Node) Done() <-chan struct{} { return n.host.Node().Done() }

// Err returns why the node stopped by itself, or nil. It wraps the state machine's error, if that is the cause.
func (n *Node) Err() error { return n.host.Failure() }

// Close hands mastership over, if this node has it, and stops. It returns once all of the node's
// goroutines have ended, so neither the state machine nor OnRollback may call it.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	running := n.host.Node()
	running.HandOver(context.Background())
	n.closePage()
	running.Stop()
	n.handingOver.Wait()
	n.host.Wait()
	return running.Close()
}

func (n *Node) closePage() {
	if n.page != nil {
		n.page.Close()
	}
}
