package main

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// address is a flag that takes HOST:PORT.
type address string

func (a *address) String() string { return string(*a) }
func (*address) Type() string     { return "HOST:PORT" }

func (a *address) Set(text string) error {
	text = strings.TrimSpace(text)
	if u := asURL(text); u != nil {
		return fmt.Errorf("that is a URL; give only HOST:PORT, without %s://", u.Scheme)
	}
	_, port, err := net.SplitHostPort(text)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil {
		return fmt.Errorf("%q is not HOST:PORT", text)
	}
	*a = address(text)
	return nil
}

// asURL returns nil unless the text is a URL such as those of a node's other ports.
func asURL(text string) *url.URL {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || !strings.Contains(text, "://") || !strings.HasPrefix(u.Scheme, "ldap") && !strings.HasPrefix(u.Scheme, "http") {
		return nil
	}
	return u
}

// addresses is a flag that takes a list of HOST:PORT, and may be repeated.
type addresses struct {
	list  []string
	given bool
}

func (a *addresses) String() string { return strings.Join(a.list, ",") }
func (*addresses) Type() string     { return "HOST:PORT[,…]" }

func (a *addresses) Set(text string) error {
	if !a.given {
		a.list, a.given = nil, true
	}
	for item := range strings.SplitSeq(text, ",") {
		var one address
		if u := asURL(item); u != nil {
			return fmt.Errorf("that is the URL of an %s port; give the HOST:PORT that a node has as --listen", strings.ToUpper(u.Scheme))
		} else if err := one.Set(item); err != nil {
			return err
		}
		a.list = append(a.list, string(one))
	}
	return nil
}

// networks is a flag that takes a list of IP addresses and networks, and may be repeated.
type networks []netip.Prefix

func (*networks) Type() string { return "IP[/BITS][,…]" }

func (n *networks) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint([]netip.Prefix(*n)), "[]"), " ", ",")
}

func (n *networks) Set(text string) error {
	for item := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		network, err := netip.ParsePrefix(item)
		if one, notOne := netip.ParseAddr(strings.Trim(item, "[]")); notOne == nil {
			network = netip.PrefixFrom(one.Unmap(), one.Unmap().BitLen())
		} else if err != nil {
			return fmt.Errorf("%q is not an IP address, or a network such as 10.0.0.0/24", item)
		}
		*n = append(*n, network)
	}
	return nil
}
