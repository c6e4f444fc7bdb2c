package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/service"
	"github.com/repnode/repnode/internal/service/people"
)

// maxCandidates bounds the list in the error for an ambiguous name.
const maxCandidates = 10

// resolveName returns the DN of the entry that a DN, a uid or a cn stands for.
func resolveName(ctx context.Context, client *api.Client, name string) (string, error) {
	if strings.Contains(name, "=") || name == "" {
		return name, nil
	}
	value := filter.Escape(name)
	var dns []string
	for e, err := range client.Search(ctx, directory.Query{Filter: "(|(uid=" + value + ")(cn=" + value + "))", Attributes: []string{"1.1"}}, service.Consistency{}) {
		if err != nil {
			return "", err
		}
		if len(dns) == maxCandidates {
			dns = append(dns, "…")
			break
		}
		dns = append(dns, e.DN)
	}
	switch len(dns) {
	case 0:
		if admin := administratorCalled(ctx, client, name); admin != "" {
			return admin, nil
		}
		return "", fmt.Errorf("%q is no DN, and no entry has it as its uid or cn", name)
	case 1:
		return dns[0], nil
	}
	return "", fmt.Errorf("%q is ambiguous; give one of these DNs: %s", name, strings.Join(dns, "; "))
}

// administratorCalled returns the administrator's DN if name is its first value, and otherwise "".
func administratorCalled(ctx context.Context, client *api.Client, name string) string {
	settings, err := client.Settings(ctx)
	if dn := administrator(settings); err == nil && strings.EqualFold(people.Label(dn), name) {
		return dn
	}
	return ""
}
