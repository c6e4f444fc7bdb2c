package env

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/cluster/node"
	"github.com/repnode/repnode/internal/cluster/receipts"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Token names one transaction of one cluster. It is plain text, which can be stored,
// or handed to a reader on another node: see After.
type Token string

// Ack is what a write waits for.
type Ack uint8

// The acknowledgement levels. A write that was acknowledged below AckMajority is not
// readable yet, and a failover may roll it back, saving it as LDIF.
const (
	// AckMajority waits until a majority of the voters has synced the write. It is the default.
	AckMajority = Ack(node.AckMajority)
	// AckNone waits only until the master has ordered it.
	AckNone = Ack(node.AckNone)
	// AckLocal waits for the master's disk.
	AckLocal = Ack(node.AckLocal)
	// AckAll waits for every voter's disk.
	AckAll = Ack(node.AckAll)
)

// WriteOption changes how Apply writes.
type WriteOption func(*writeOptions)

type writeOptions struct {
	batch service.Batch
	id    receipts.ID
}

// ownBatch returns the options of a write by the embedding program.
func ownBatch() service.Batch { return service.Batch{Origin: ownOrigin()} }

var ownOrigin = sync.OnceValue(func() string { return service.OwnOrigin() + " in Go" })

// WithAck chooses what to wait for.
func WithAck(ack Ack) WriteOption { return func(o *writeOptions) { o.batch.Ack = node.Ack(ack) } }

// WithAuthor records a DN as creator or modifier, in place of the administrator's.
func WithAuthor(dn string) WriteOption { return func(o *writeOptions) { o.batch.Author = dn } }

// WithRequestID makes a write safe to repeat, on any node: if a transaction with this
// ID is among the cluster's last 250,000, Apply returns its token and changes nothing.
func WithRequestID(id string) WriteOption {
	sum := sha256.Sum256([]byte(id))
	return func(o *writeOptions) { o.id = receipts.ID(sum[:]) }
}

// Apply makes the changes, in order, all or none. Any node takes them, and they
// are then readable on it. A failover meanwhile delays them, and applies them once.
func (e *Env) Apply(ctx context.Context, changes []directory.Change, options ...WriteOption) (Token, error) {
	o := writeOptions{batch: ownBatch()}
	for _, option := range options {
		option(&o)
	}
	if o.batch.Ack > node.AckAll {
		return "", fmt.Errorf("unknown acknowledgement level %d", o.batch.Ack)
	}
	token, err := e.service.Apply(ctx, service.Transaction{ID: o.id, Changes: changes}, o.batch)
	return Token(token.String()), err
}

// LoadSchema adds attribute types and object classes to the cluster's schema. Those
// that it has already are no error. Package schema reads them from files.
func (e *Env) LoadSchema(ctx context.Context, definitions ...schema.Definition) error {
	return e.configure(ctx, &pb.ConfigChange{AddSchema: catalog.Definitions(definitions)})
}

// AddIndex indexes an attribute, on every node and in the background.
func (e *Env) AddIndex(ctx context.Context, attribute string) error {
	return e.configure(ctx, &pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: attribute}}})
}
