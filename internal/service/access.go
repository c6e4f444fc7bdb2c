package service

import (
	"cmp"
	"context"
	"fmt"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/access"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/store"
	pb "github.com/repnode/repnode/proto"
)

// CheckAccess explains what the rules let a client, or with "" an anonymous one, do with an attribute of an entry, or with "" the entry itself.
func (s *Service) CheckAccess(ctx context.Context, client, dn, attribute string) (*pb.CheckAccessResponse, error) {
	view, err := s.View(ctx, Consistency{})
	if err != nil {
		return nil, err
	}
	defer view.Close()
	response, err := checkAccess(view, client, dn, attribute, account.At(s.Now()))
	return response, s.ReadError(err)
}

func checkAccess(view *store.View, client, dn, attribute string, now account.Time) (*pb.CheckAccessResponse, error) {
	c := view.Catalog()
	var wanted schema.Description
	normal, err := c.Normal(dn)
	if err == nil && attribute != "" && attribute != "entry" {
		wanted, err = c.Schema.Describe(attribute)
	}
	if err == nil {
		_, err = view.Get(dn, "1.1")
	}
	if err != nil {
		return nil, err
	}
	if c.IsAdministrator(client) {
		return &pb.CheckAccessResponse{Level: access.Manage.String(), Note: "the administrator may do everything"}, nil
	}
	rules, err := c.Rules()
	if err != nil {
		return nil, directory.ErrUnwilling.Errorf("the access rules do not fit the schema, so only the administrator has access: %v", err)
	}
	grant, note, err := grantOf(view, rules, client, now)
	if err != nil {
		return nil, err
	}
	target, err := view.Target(normal)
	if err != nil {
		return nil, err
	}
	decision := grant.Explain(target, wanted.Type)
	if wanted.Type != nil && grant.Allows(access.Read, target, wanted.Type) && !grant.Allows(access.Read, target, nil) {
		note = cmp.Or(note, "the entry itself is hidden, so no search finds the attribute")
	}
	response := &pb.CheckAccessResponse{Level: decision.Level.String(), Line: uint32(decision.Line), Note: cmp.Or(decision.Note, note)}
	if decision.Line > 0 {
		response.Rule = rules.Line(decision.Line)
	}
	return response, nil
}

// grantOf returns what rules allow the client with a DN, or with "" an anonymous one, and a note if it is no ordinary user.
func grantOf(view *store.View, rules *access.Rules, dn string, now account.Time) (_ *access.Grant, note string, _ error) {
	normal, err := view.Catalog().Normal(dn)
	if err != nil {
		return nil, "", err
	}
	who, err := view.Account(normal)
	switch {
	case err != nil:
		return nil, "", err
	case normal == "":
	case view.Catalog().Path(normal) == nil:
		return rules.ForOutsider(normal), "a name outside the suffix, as Unix users and certificates have, is none of the users", nil
	case who == nil:
		return nil, "", &directory.Error{Code: directory.ErrNoSuchEntry, DN: dn, Message: "no such entry"}
	case who.Barred(now) != account.None:
		note = fmt.Sprintf("the client cannot log in now (%s)", who.Barred(now))
	}
	grant, err := view.Grant(rules, who)
	return grant, note, err
}

// Duplicates lists the values that entries share against a uniqueness rule.
func (s *Service) Duplicates(ctx context.Context) (*pb.ListDuplicatesResponse, error) {
	view, err := s.View(ctx, Consistency{})
	if err != nil {
		return nil, err
	}
	defer view.Close()
	list := new(pb.ListDuplicatesResponse)
	for _, rule := range view.Catalog().Unique() {
		found, err := view.Duplicates(ctx, rule)
		if err != nil {
			return nil, s.ReadError(err)
		}
		for _, d := range found {
			const shown = 1024
			list.Duplicates = append(list.Duplicates, &pb.ListDuplicatesResponse_Duplicate{Rule: rule.Definition, Value: []byte(d.Value[:min(len(d.Value), shown)]), Dns: d.Holders})
		}
	}
	return list, nil
}
