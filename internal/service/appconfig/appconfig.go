// Package appconfig words the settings with which other programs use the directory.
//
// What it prints is valid as the file or script that it is meant for. A name or a password stays text in
// it, whatever it holds; a password that a program cannot be given is refused. It does no I/O.
// Start at Render; each program has a file in templates.
package appconfig

import (
	"embed"
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/template"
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

// programs lists, for each program, the passwords that its settings cannot carry.
var programs = map[string][]limit{
	"apache":    {noControls, noText("${", "starts a variable"), noPrefix("exec:", "names a program to run")},
	"authelia":  {},
	"dex":       {noText("$", "starts a variable")},
	"gitea":     {noControls},
	"grafana":   {},
	"keycloak":  {noPrefix("${vault.", "names a secret in the vault")},
	"nextcloud": {noControls},
	"postfix":   {noControls, noOuterSpace},
	"sssd":      {noControls, noOuterSpace},
}

//go:embed templates
var files embed.FS

// Programs returns the names that Render knows, in order, without the empty one.
func Programs() []string { return slices.Sorted(maps.Keys(programs)) }

// Render returns the settings for a program, named in any case. The empty name gives a list of the facts.
func Render(program string, s Site) (string, error) {
	name := strings.ToLower(program)
	limits, known := programs[name]
	if program == "" {
		name = "facts"
	} else if !known {
		return "", fmt.Errorf("no settings are known for %q: choose one of %s", program, strings.Join(Programs(), ", "))
	}
	f, err := gather(s)
	if err != nil {
		return "", err
	}
	for _, breach := range append([]limit{onlyUTF8}, limits...) {
		if why := breach(s.Password); why != "" {
			return "", fmt.Errorf("the settings cannot carry this password, since %s: choose another", why)
		}
	}
	var out strings.Builder
	page := template.Must(template.New(name+".tmpl").Funcs(quoting).ParseFS(files, "templates/"+name+".tmpl", "templates/notes.tmpl"))
	if err := page.Execute(&out, f); err != nil {
		panic(fmt.Sprintf("appconfig: %v", err))
	}
	return out.String(), nil
}
