package appconfig

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
)

const (
	placeholder = "REPLACE-WITH-THE-PASSWORD"
	// notDisabled goes inside an AND. It lets a lockout pass, or a stranger's guesses would end a person's sessions.
	notDisabled = "(!(pwdAccountLockedTime=000001010000Z))(!(nsAccountLock=TRUE))"
)

var (
	memberAttributes = map[string]string{"groupOfNames": "member", "groupOfUniqueNames": "uniqueMember", "posixGroup": "memberUid"}
	defaultPorts     = map[string]string{"ldap": "389", "ldaps": "636"}
	hostName         = regexp.MustCompile(`^[\w.-]+$`)
)

// facts is a Site as the templates read it: checked, and with what follows from it.
type facts struct {
	Name, Password                         string
	Forgotten                              bool // Password is the placeholder
	BindDN, Suffix, People, Groups, Admins directory.DN

	// Nodes have the scheme of the first URL, since a program has one TLS setting for all. Unlike are the rest.
	Nodes, Unlike        []node
	LDAPS, StartTLS, TLS bool

	GroupClass, Member string
	ByDN, PosixByDN    bool // whether groups, and Unix groups, list DNs rather than uids
	NotDisabled        string
}

// node is an LDAP URL, with no character that any format would have to quote but the brackets of IPv6.
type node struct {
	Scheme, Host string
	Port         int
}

func (n node) Address() string { return net.JoinHostPort(n.Host, strconv.Itoa(n.Port)) }
func (n node) String() string  { return n.Scheme + "://" + n.Address() }
func (n node) IPv6() bool      { return strings.Contains(n.Host, ":") }

func parseNode(text string) (node, error) {
	if u, err := url.Parse(text); err == nil && defaultPorts[u.Scheme] != "" && strings.EqualFold(strings.TrimSuffix(text, "/"), u.Scheme+"://"+u.Host) {
		port, err := strconv.ParseUint(cmp.Or(u.Port(), defaultPorts[u.Scheme]), 10, 16)
		if host := u.Hostname(); err == nil && (hostName.MatchString(host) || net.ParseIP(host) != nil) {
			return node{u.Scheme, host, int(port)}, nil
		}
	}
	return node{}, fmt.Errorf("%q is not a URL of the form ldaps://HOST:PORT or ldap://HOST:PORT", text)
}

func gather(s Site) (*facts, error) {
	f := &facts{
		Name: s.Name, Password: cmp.Or(s.Password, placeholder), Forgotten: s.Password == "",
		GroupClass: s.GroupClass, Member: memberAttributes[s.GroupClass], ByDN: s.GroupClass != "posixGroup", NotDisabled: notDisabled,
	}
	if f.Member == "" {
		return nil, fmt.Errorf("the class of groups is %q, and must be groupOfNames, groupOfUniqueNames or posixGroup", s.GroupClass)
	}
	f.PosixByDN = s.PosixByDN && f.ByDN

	for _, d := range []struct {
		what, text string
		to         *directory.DN
	}{
		{"the bind DN", s.BindDN, &f.BindDN},
		{"the suffix", s.Suffix, &f.Suffix},
		{"the base of people", s.People, &f.People},
		{"the base of groups", s.Groups, &f.Groups},
		{"the group of administrators", s.Admins, &f.Admins},
	} {
		var err error
		if *d.to, err = directory.ParseDN(d.text); err != nil {
			return nil, fmt.Errorf("%s: %w", d.what, err)
		}
		if len(*d.to) == 0 && d.to != &f.Admins {
			return nil, fmt.Errorf("%s is empty", d.what)
		}
	}

	for _, text := range s.URLs {
		n, err := parseNode(text)
		switch {
		case err != nil:
			return nil, err
		case len(f.Nodes) == 0 || n.Scheme == f.Nodes[0].Scheme:
			f.Nodes = append(f.Nodes, n)
		default:
			f.Unlike = append(f.Unlike, n)
		}
	}
	if len(f.Nodes) == 0 {
		return nil, errors.New("no node has an LDAP URL")
	}
	f.LDAPS = f.Nodes[0].Scheme == "ldaps"
	f.StartTLS = s.StartTLS && !f.LDAPS
	f.TLS = f.LDAPS || f.StartTLS
	return f, nil
}

// First is the node for a program that takes only one.
func (f *facts) First() node { return f.Nodes[0] }

// Beyond returns the nodes that are left out by a program that takes only n.
func (f *facts) Beyond(n int) []node { return slices.Concat(f.Nodes[min(n, len(f.Nodes)):], f.Unlike) }

// HostsByPort returns the hosts on each port, with spaces between them and brackets around IPv6.
func (f *facts) HostsByPort() map[int]string {
	hosts := map[int]string{}
	for _, n := range f.Nodes {
		hosts[n.Port] = strings.TrimSpace(hosts[n.Port] + " " + strings.TrimSuffix(n.Address(), ":"+strconv.Itoa(n.Port)))
	}
	return hosts
}

// Common returns the lowest entry that holds both the people and the groups.
func (f *facts) Common() directory.DN {
	n := min(len(f.People), len(f.Groups))
	people, groups := f.People[len(f.People)-n:], f.Groups[len(f.Groups)-n:]
	for !strings.EqualFold(people.String(), groups.String()) {
		people, groups = people.Parent(), groups.Parent()
	}
	return people
}

// BelowCommon returns a base without Common at its end.
func (f *facts) BelowCommon(base directory.DN) directory.DN { return base[:len(base)-len(f.Common())] }

// AdminsName is the name under which applications show the group of administrators.
func (f *facts) AdminsName() string { return f.Admins.RDN()[0].Value }
