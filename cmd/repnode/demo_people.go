package main

import (
	"context"
	_ "embed"
	"errors"
	"strings"

	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

//go:embed sample.csv
var samplePeople string

// sampleLogin is the sample's person who is made one of the admins.
const sampleLogin = "assam"

// furnish makes the sample worth a look in the console, as an administrator would, and gives sampleLogin a password.
func (t *tour) furnish(ctx context.Context, cleartext string) error {
	client, err := t.client(ctx, t.nodes[0])
	if err != nil {
		return err
	}
	book, err := client.Book(ctx, service.Consistency{Linearizable: true})
	if err == nil {
		err = book.Init(ctx, func(people.Step) {})
	}
	for _, g := range [][2]string{{"buyers", "Travel to the gardens"}, {"shop", "Serve the guests"}, {"warehouse", "Weigh, pack and ship"}} {
		if err == nil {
			_, err = book.AddGroup(ctx, g[0], g[1], false, nil)
		}
	}
	if err != nil {
		return err
	}
	plan, err := book.PlanImport(ctx, strings.NewReader(samplePeople), people.ImportOptions{})
	if err != nil {
		return err
	}
	person := func(uid string) string { return people.Child("uid", uid, book.People) }
	return errors.Join(
		plan.Run(ctx, func(_, _ int) {}), setPassword(ctx, client, person(sampleLogin), cleartext),
		book.AddApp(ctx, book.NewApp("wiki", "nextcloud"), people.NewPassword()), book.AddApp(ctx, book.NewApp("tills", "sssd"), people.NewPassword()),
		book.Disable(ctx, person("gunpowder")), book.Delete(ctx, person("chamomile")),
	)
}
