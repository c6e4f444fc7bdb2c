package company

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/repnode/repnode/bench/internal/ldapclient"
	"github.com/repnode/repnode/directory/filter"
)

// Client makes a company's daily reads, each about somebody at random, and fails on any wrong answer.
type Client struct {
	*Company
	ctx     context.Context
	address string
	conn    *ldapclient.Conn
	// seen marks the people of one answer.
	seen []bool
}

// Dial connects to a server that holds the company, as one of its people.
func (c *Company) Dial(ctx context.Context, address string) (*Client, error) {
	p := c.anybody()
	conn, err := ldapclient.Dial(ctx, address, p.DN(), p.Password())
	return &Client{Company: c, ctx: ctx, address: address, conn: conn}, err
}

// Close hangs up.
func (c *Client) Close() { c.conn.Close() }

func (c *Company) anybody() Person { return Person(rand.IntN(c.Size())) }

func equal(attribute, value string) filter.Filter {
	return filter.Filter{Kind: filter.Equal, Attribute: attribute, Value: value}
}

func and(operands ...filter.Filter) filter.Filter {
	return filter.Filter{Kind: filter.And, Children: operands}
}

var (
	isPerson = equal("objectClass", "inetOrgPerson")
	anything = filter.Filter{Kind: filter.Present, Attribute: "objectClass"}
	card     = []string{"uid", "cn", "mail"}
)

// Bind logs in on the open connection.
func (c *Client) Bind() error {
	p := c.anybody()
	return c.conn.Bind(p.DN(), p.Password())
}

// Login does what an application does: it finds the person, binds on a new connection, and finds their groups.
func (c *Client) Login() error {
	p := c.anybody()
	if err := c.find(and(isPerson, equal("uid", p.UID())), p); err != nil {
		return err
	}
	own, err := ldapclient.Dial(c.ctx, c.address, p.DN(), p.Password())
	if err != nil {
		return err
	}
	own.Close()
	var groups []string
	search := ldapclient.Search{Base: Groups, Subtree: true, Filter: and(equal("objectClass", "groupOfNames"), equal("member", p.DN())), Attributes: []string{"cn"}}
	err = c.conn.Search(search, func(e ldapclient.Entry) error {
		groups = append(groups, "cn="+string(e.Value("cn"))+","+Groups)
		return nil
	})
	return cmp.Or(err, c.checkGroups(p, groups))
}

// MemberOf reads one person's groups.
func (c *Client) MemberOf() error {
	p := c.anybody()
	return c.expect(ldapclient.Search{Base: p.DN(), Filter: anything, Attributes: []string{"memberOf"}}, 1, func(e ldapclient.Entry, found Person) error {
		if found != p {
			return fmt.Errorf("reading %s gave %s", p.DN(), found.DN())
		}
		return c.checkMemberOf(e, p)
	})
}

// PeopleOfGroup lists the people of a team.
func (c *Client) PeopleOfGroup() error {
	t := Team(rand.IntN(c.Teams()))
	return c.find(and(isPerson, equal("memberOf", t.DN())), c.Members(t)...)
}

// TypeAhead searches by a part of a name or the start of an address.
func (c *Client) TypeAhead() error {
	p, other := c.anybody(), c.anybody()
	want := c.Relatives(p)
	if !slices.Contains(want, other) {
		want = append(want, other)
	}
	return c.find(filter.Filter{Kind: filter.Or, Children: []filter.Filter{
		{Kind: filter.Substrings, Attribute: "cn", Any: []string{strings.ToLower(c.Family(p))}},
		{Kind: filter.Substrings, Attribute: "mail", Initial: other.UID() + "@"},
	}}, want...)
}

// Unindexed searches by an attribute with no index.
func (c *Client) Unindexed() error {
	p := c.anybody()
	return c.find(equal("displayName", strings.ToLower(c.Name(p))), p)
}

// Everybody reads the group of everybody.
func (c *Client) Everybody() error {
	count := 0
	c.forget()
	err := c.conn.Search(ldapclient.Search{Base: Everybody, Filter: anything, Attributes: []string{"cn", "member"}}, func(e ldapclient.Entry) error {
		for dn := range e.Values("member") {
			if err := c.meet(dn); err != nil {
				return err
			}
			count++
		}
		return nil
	})
	if err == nil && count != c.Size() {
		err = fmt.Errorf("the group of everybody has %d members, not %d", count, c.Size())
	}
	return err
}

// Listing reads all people with their groups, in pages.
func (c *Client) Listing() error {
	search := ldapclient.Search{Base: People, Subtree: true, Filter: isPerson, Attributes: append([]string{"memberOf"}, card...), Paged: true}
	c.forget()
	return c.expect(search, c.Size(), func(e ldapclient.Entry, p Person) error {
		return cmp.Or(c.meet(e.DN()), c.checkCard(e, p), c.checkMemberOf(e, p))
	})
}

func (c *Client) forget() { c.seen = append(c.seen[:0], make([]bool, c.Size())...) }

// meet refuses a stranger, and somebody who has come before.
func (c *Client) meet(dn []byte) error {
	p, known := c.Named(dn)
	if !known || c.seen[p] {
		return fmt.Errorf("%s is unknown, or comes twice", dn)
	}
	c.seen[p] = true
	return nil
}

// find searches the people, and expects exactly these.
func (c *Client) find(f filter.Filter, want ...Person) error {
	missing := slices.Clone(want)
	return c.expect(ldapclient.Search{Base: People, Subtree: true, Filter: f, Attributes: card}, len(want), func(e ldapclient.Entry, p Person) error {
		i := slices.Index(missing, p)
		if i < 0 {
			return fmt.Errorf("%s gave %s, who does not match or comes twice", f, p.DN())
		}
		missing[i], missing = missing[0], missing[1:]
		return c.checkCard(e, p)
	})
}

// expect runs a search that must return so many people.
func (c *Client) expect(search ldapclient.Search, want int, check func(ldapclient.Entry, Person) error) error {
	count := 0
	err := c.conn.Search(search, func(e ldapclient.Entry) error {
		p, known := c.Named(e.DN())
		if count++; !known {
			return fmt.Errorf("%s gave %s, which is no person", search.Filter, e.DN())
		}
		return check(e, p)
	})
	if err == nil && count != want {
		err = fmt.Errorf("%s below %s gave %d people, not %d", search.Filter, search.Base, count, want)
	}
	return err
}

func (c *Company) checkCard(e ldapclient.Entry, p Person) error {
	if uid, name, mail := e.Value("uid"), e.Value("cn"), e.Value("mail"); string(uid) != p.UID() || string(name) != c.Name(p) || string(mail) != p.Mail() {
		return fmt.Errorf("%s has the uid %q, the cn %q and the mail %q", p.DN(), uid, name, mail)
	}
	return nil
}

func (c *Company) checkMemberOf(e ldapclient.Entry, p Person) error {
	var groups []string
	for dn := range e.Values("memberOf") {
		groups = append(groups, string(dn))
	}
	return c.checkGroups(p, groups)
}

func (c *Company) checkGroups(p Person, groups []string) error {
	if slices.Sort(groups); !slices.Equal(groups, c.GroupsOf(p)) {
		return fmt.Errorf("%s is in the groups %q, not %q", p.DN(), groups, c.GroupsOf(p))
	}
	return nil
}
