// Package appconfig words the settings with which other programs use the directory.
//
// Start at Render.
package appconfig

import (
	"fmt"
	"slices"
	"strings"
)

// Site is what an application must know of the directory.
type Site struct {
	Name                   string   // the application account's name
	BindDN, Password       string   // Password is "" if it is not known any more
	URLs                   []string // one for each node, such as ldaps://n1.example.com:636; at least one
	StartTLS               bool     // the ldap:// URLs offer StartTLS, which must then be used
	Suffix, People, Groups string   // search bases
	GroupClass             string   // groupOfNames, groupOfUniqueNames or posixGroup
	PosixByDN              bool     // posixGroup is auxiliary (rfc2307bis), so Unix groups list DNs as the others do
	Admins                 string   // the DN of the group of administrators, or ""
}

// Programs returns the names that Render knows, in order, without the empty one.
func Programs() []string {
	return []string{"apache", "authelia", "dex", "gitea", "grafana", "keycloak", "nextcloud", "postfix", "sssd"}
}

// Render returns the settings for a program, named in any case. The empty name gives a list of the facts.
func Render(program string, s Site) (string, error) {
	if program != "" && !slices.Contains(Programs(), strings.ToLower(program)) {
		return "", fmt.Errorf("no settings are known for %q: choose one of %s", program, strings.Join(Programs(), ", "))
	}
	return fmt.Sprintf("URLs: %s\nBind DN: %s\nPassword: %s\n", strings.Join(s.URLs, " "), s.BindDN, s.Password), nil
}
