package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/model/account"
	"github.com/repnode/repnode/internal/model/password"
	"github.com/repnode/repnode/internal/store/catalog"
)

// census is what one pass over the entries finds.
type census struct {
	*examination
	weak, fast, unusable, unenforced tally
	// dns are as they are stored.
	dns, uids map[string]bool
	// referring has the entries with references, which are judged once all names are known.
	referring []directory.Entry
}

func (e *examination) checkEntries(ctx context.Context) error {
	c := &census{examination: e, dns: map[string]bool{}, uids: map[string]bool{}}
	references := slices.Concat(catalog.DefaultReferences, e.view.Catalog().Safeguards().GetReferences())
	wanted := slices.Concat(references, []string{catalog.UID, password.Attribute, account.LockedTime, account.PolicyEntry})
	for entry, err := range e.view.Search(ctx, directory.Query{Attributes: wanted}) {
		if errors.Is(err, directory.ErrNoSuchEntry) {
			break
		} else if err != nil {
			return err
		}
		if err := c.take(entry); err != nil {
			return err
		}
		if entry.Attributes = slices.DeleteFunc(entry.Attributes, func(a directory.Attribute) bool { return !slices.Contains(references, a.Name) }); len(entry.Attributes) > 0 {
			c.referring = append(c.referring, entry)
		}
	}
	if len(c.dns) == 0 {
		e.find("empty", "repnode init", "the directory is empty")
	}
	const invite = "repnode user invite WHO, or repnode passwd DN"
	e.report(c.unusable, "unusable-hashes", invite, "account has an unusable password hash, which no password matches", "accounts have unusable password hashes, which no password matches")
	e.report(c.weak, "weak-hashes", invite, "account has a password in the clear, or a weak hash: unsalted, MD5 or DES", "accounts have passwords in the clear, or weak hashes: unsalted, MD5 or DES")
	e.report(c.fast, "fast-hashes", invite, "account has a salted SHA hash, which is quick to crack if stolen; its next password gets Argon2",
		"accounts have salted SHA hashes, which are quick to crack if stolen; their next passwords get Argon2").Harmless = true
	e.report(c.unenforced, "locks", "repnode user disable WHO, or repnode user unlock WHO", "account has a lock stamp that no policy enforces, and can log in", "accounts have lock stamps that no policy enforces, and can log in")
	return c.checkReferences(ctx)
}

func (c *census) take(entry directory.Entry) error {
	c.dns[entry.DN] = true
	for _, uid := range entry.Values(catalog.UID) {
		c.uids[uid] = true
	}
	for _, stored := range entry.Values(password.Attribute) {
		switch {
		case stored == "" || password.Bars(stored):
			continue
		case !password.Usable(stored):
			c.unusable.add(entry.DN)
		case password.Weak(stored):
			c.weak.add(entry.DN)
		case password.Fast(stored):
			c.fast.add(entry.DN)
		default:
			continue
		}
		break
	}
	stored := c.view.Catalog().StoredName
	if stamp := entry.Value(stored(account.LockedTime)); stamp == "" || account.Permanent(stamp) {
		return nil
	}
	policy, err := c.view.Policy(entry.Value(stored(account.PolicyEntry)))
	if err == nil && (policy == nil || !policy.HeedsLocks()) {
		c.unenforced.add(entry.DN)
	}
	return err
}

func (c *census) checkReferences(ctx context.Context) error {
	var dangling tally
	remedy := "repnode apply FILE, with a modify that deletes those values"
	for _, entry := range c.referring {
		for _, a := range entry.Attributes {
			for _, value := range a.Values {
				named, err := c.names(ctx, a.Name, value)
				if err != nil {
					return err
				} else if named {
					continue
				}
				if dangling.count == 0 && slices.Contains([]string{catalog.Member, catalog.UniqueMember, catalog.MemberUID}, a.Name) {
					remedy = "repnode group remove-member " + Quote(entry.DN) + " " + Quote(value)
				}
				dangling.add(fmt.Sprintf("%s: %s, in %s", a.Name, value, entry.DN))
			}
		}
	}
	c.report(dangling, "dangling", remedy, "value names nobody, so whoever gets that name inherits it", "values name nobody, so whoever gets those names inherits them")
	return nil
}

// names reports whether a value names an entry, or something outside the directory.
func (c *census) names(ctx context.Context, attribute, value string) (bool, error) {
	if attribute == catalog.MemberUID {
		return c.uids[value], ctx.Err()
	} else if c.dns[value] {
		return true, nil
	}
	dn, _, _ := strings.Cut(value, "#'")
	normal, _ := c.view.Catalog().Normal(dn) // What is no DN lies outside.
	if normal == "" || c.view.Catalog().Path(normal) == nil || c.view.Catalog().IsAdministrator(dn) {
		return true, nil
	}
	a, err := c.view.Account(normal)
	return a != nil, cmp.Or(err, ctx.Err())
}
