package access

import "slices"

// SocketUsers is the normalised DN below which the users of a Unix socket have their names.
const SocketUsers = "cn=peercred,cn=external,cn=auth"

// ForOutsider is For for a client that has proved a name which no entry has: a Unix user, or the subject
// of a certificate. It is none of the users, or every account on the machine could read the directory.
func (r *Rules) ForOutsider(client string) *Grant {
	g := &Grant{all: r, client: client}
	for _, rule := range r.list {
		if rule.who == anyone || rule.names(client) {
			g.add(rule)
		}
	}
	return g
}

// Favours reports whether a rule gives something to a client by its normalised DN.
func (r *Rules) Favours(client string) bool {
	return slices.ContainsFunc(r.list, func(r rule) bool { return r.level != None && r.names(client) })
}
