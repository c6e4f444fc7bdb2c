package api

import (
	"context"
	"iter"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
	"github.com/repnode/repnode/internal/store/catalog"
	pb "github.com/repnode/repnode/proto"
)

// Book returns the people, groups and applications. One that is to be changed must be read linearizably.
func (c *Client) Book(ctx context.Context, fresh service.Consistency) (*people.Book, error) {
	d := bookDirectory{c, fresh}
	return people.Open(ctx, d, d)
}

// bookDirectory is a client as a people.Directory.
type bookDirectory struct {
	client *Client
	fresh  service.Consistency
}

func (d bookDirectory) Settings(ctx context.Context) (*pb.Settings, *schema.Schema, error) {
	settings, err := d.client.settings(ctx, d.fresh)
	if err != nil {
		return nil, nil, err
	}
	s, err := catalog.Schema(settings.GetSchema())
	return settings, s, err
}

func (d bookDirectory) Search(ctx context.Context, q directory.Query) iter.Seq2[directory.Entry, error] {
	return d.client.Search(ctx, q, d.fresh)
}

// Refusals finds none, since nothing binds the administrator.
func (bookDirectory) Refusals(_ context.Context, changes []directory.Change) ([]error, error) {
	return make([]error, len(changes)), nil
}

func (d bookDirectory) Apply(ctx context.Context, t service.Transaction) error {
	_, err := d.client.Apply(ctx, t)
	return err
}

// Invite returns the path, below any node's console, at which an account may set its password once.
func (c *Client) Invite(ctx context.Context, dn string, lifetime time.Duration) (*pb.InviteResponse, error) {
	conn, err := c.Conn()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	response, err := pb.NewDirectoryClient(conn).Invite(ctx, &pb.InviteRequest{Dn: dn, LifetimeMicros: uint64(lifetime.Microseconds())})
	return response, c.Explain(err)
}

// Examine returns what the member in use finds unsafe or unwell.
func (c *Client) Examine(ctx context.Context) ([]*pb.Finding, error) {
	conn, err := c.Conn()
	if err != nil {
		return nil, err
	}
	response, err := pb.NewAdminClient(conn).Examine(ctx, new(pb.ExamineRequest))
	return response.GetFindings(), c.Explain(err)
}
