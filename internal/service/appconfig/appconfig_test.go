package appconfig_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
	"go.yaml.in/yaml/v3"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/service/appconfig"
)

const notDisabled = "(!(pwdAccountLockedTime=000001010000Z))(!(nsAccountLock=TRUE))"

func render(t *testing.T, program string, s appconfig.Site) string {
	t.Helper()
	text, err := appconfig.Render(program, s)
	grouptest.Must(t, err)
	return text
}

// settings is what a program reads: each value under its path, such as servers.0.host.
type settings map[string]string

func (s settings) add(path string, value any) settings {
	switch value := value.(type) {
	case map[string]any:
		for key, v := range value {
			s.add(strings.TrimPrefix(path+"."+key, "."), v)
		}
	case []map[string]any:
		for i, v := range value {
			s.add(fmt.Sprint(path, ".", i), v)
		}
	case []any:
		for i, v := range value {
			s.add(fmt.Sprint(path, ".", i), v)
		}
	default:
		s[path] = fmt.Sprint(value)
	}
	return s
}

// calls runs a script with a stand-in for its command, and returns the arguments of each call, with its input last.
func calls(t *testing.T, script, command string) (all [][]string) {
	log := filepath.Join(t.TempDir(), "log")
	stub := write(t, filepath.Join(t.TempDir(), command), "#!/bin/sh\n{ printf '%s\\0' \"$@\"; cat; printf '\\1'; } >> \"$LOG\"\necho ID\n")
	grouptest.Must(t, os.Chmod(stub, 0o700))
	cmd := exec.CommandContext(t.Context(), "sh", "-c", script, "script", "my realm")
	cmd.Env = append(os.Environ(), "LOG="+log, "PATH="+filepath.Dir(stub)+":"+os.Getenv("PATH"))
	cmd.Stderr = t.Output()
	grouptest.Must(t, cmd.Run())
	for call := range strings.SplitSeq(strings.TrimSuffix(string(must(os.ReadFile(log))), "\x01"), "\x01") {
		all = append(all, strings.Split(call, "\x00"))
	}
	return all
}

// read returns what a program makes of its settings.
func read(t *testing.T, program string, site appconfig.Site) settings {
	t.Helper()
	text, s := render(t, program, site), settings{}
	var tree map[string]any
	lines := func(pattern string) {
		for line := range strings.Lines(text) {
			if m := regexp.MustCompile(pattern).FindStringSubmatch(strings.TrimSpace(line)); m != nil {
				s[m[1]] = m[2]
			} else if !regexp.MustCompile(`^\s*($|[#[<])`).MatchString(line) {
				t.Errorf("%s: stray line %q", program, line)
			}
		}
	}
	switch program {
	case "authelia":
		grouptest.Must(t, yaml.Unmarshal([]byte(os.ExpandEnv(text)), &tree))
		s.add("", tree["authentication_backend"].(map[string]any)["ldap"])
	case "dex":
		grouptest.Must(t, yaml.Unmarshal([]byte(text), &tree))
		for path, value := range (settings{}).add("", tree["connectors"].([]any)[0].(map[string]any)["config"]) {
			s[path] = os.ExpandEnv(value)
		}
	case "grafana":
		grouptest.Must(t, toml.Unmarshal([]byte(os.ExpandEnv(text)), &tree))
		s.add("", tree)
	case "gitea":
		args := calls(t, text, "gitea")[0]
		for i, arg := range args {
			if strings.HasPrefix(arg, "--") {
				s[arg] = args[i+1]
			}
		}
	case "nextcloud":
		for _, args := range calls(t, text, "php") {
			if slices.Equal(args[:3], []string{"occ", "ldap:set-config", "--"}) && args[3] == "ID" {
				s[args[4]] = args[5]
			} else {
				s[args[1]] = args[len(args)-2]
			}
		}
	case "keycloak":
		for _, args := range calls(t, text, "kcadm.sh") {
			same(t, args[slices.Index(args, "-r")+1], "my realm")
			if args[0] == "create" {
				var component struct{ Config map[string][1]string }
				grouptest.Must(t, json.Unmarshal([]byte(args[len(args)-1]), &component))
				for key, values := range component.Config {
					s[key] = values[0]
				}
			}
		}
	case "apache":
		lines(`^(\w+) (.*)$`)
		for key, value := range s {
			if quoted := regexp.MustCompile(`^"((?:[^"\\]|\\.)*)"$`).FindStringSubmatch(value); quoted != nil {
				s[key] = regexp.MustCompile(`\\(["\\])`).ReplaceAllString(quoted[1], "$1")
			}
		}
	case "":
		lines(`^(\w[^:]*): +(.*)$`)
	default:
		lines(`^(\w+) = (.*)$`)
	}
	return s
}

// places says where each program finds the bind DN, the password, and the bases of people and groups.
var places = map[string]struct{ bindDN, password, people, groups string }{
	"":          {"Bind DN", "Password", "People base", "Group base"},
	"apache":    {"AuthLDAPBindDN", "AuthLDAPBindPassword", "", ""},
	"authelia":  {"user", "password", "", ""},
	"dex":       {"bindDN", "bindPW", "userSearch.baseDN", "groupSearch.baseDN"},
	"gitea":     {"--bind-dn", "--bind-password", "--user-search-base", ""},
	"grafana":   {"servers.0.bind_dn", "servers.0.bind_password", "servers.0.search_base_dns.0", ""},
	"keycloak":  {"bindDn", "bindCredential", "usersDn", "groups.dn"},
	"nextcloud": {"ldapAgentName", "ldapAgentPassword", "ldapBaseUsers", "ldapBaseGroups"},
	"postfix":   {"bind_dn", "bind_pw", "search_base", ""},
	"sssd":      {"ldap_default_bind_dn", "ldap_default_authtok", "ldap_user_search_base", "ldap_group_search_base"},
}

func TestNamesStayText(t *testing.T) {
	for _, program := range append(appconfig.Programs(), "") {
		site := oddSite()
		site.Password, site.BindDN = "", "cn=two\nlines\u2028END {{.}},"+oddBindDN
		s, at := read(t, program, site), places[program]
		for place, want := range map[string]string{at.bindDN: site.BindDN, at.people: site.People, at.groups: site.Groups} {
			if place != "" {
				same(t, must(directory.ParseDN(s[place])), must(directory.ParseDN(want)))
			}
		}
		same(t, s[at.password], "REPLACE-WITH-THE-PASSWORD")
		for place, value := range s {
			if strings.HasPrefix(value, "(") {
				if _, err := filter.Parse(strings.ReplaceAll(value, "{username_attribute}", "uid")); err != nil {
					t.Errorf("%s: %s: %v", program, place, err)
				}
			}
		}
		text := render(t, program, site)
		for _, want := range []string{"n1.example.com", "n2.example.com", "[::1]", "in place of REPLACE-WITH-THE-PASSWORD"} {
			if !strings.Contains(text, want) {
				t.Errorf("%s lacks %q:\n%s", program, want, text)
			}
		}
		same(t, strings.Contains(text, notDisabled), program != "postfix")
	}
}

func TestAPasswordStaysTextOrIsRefused(t *testing.T) {
	for password, refusedBy := range map[string]string{
		oddPassword:                "dex",
		`"a" 'b' %s # ü 😀 {{.}} \`: "",
		"0123":                     "",
		"a ${HOME}":                "apache dex",
		"${vault.x}":               "apache dex keycloak",
		"exec:/bin/true":           "apache",
		" a ":                      "postfix sssd",
		"a\nEND\n\x00\x7f\u0085b":  "apache gitea nextcloud postfix sssd",
		"\xff":                     strings.Join(appconfig.Programs(), " "),
	} {
		site := oddSite()
		site.Password = password
		var refused []string
		for _, program := range appconfig.Programs() {
			if _, err := appconfig.Render(program, site); err == nil {
				same(t, read(t, program, site)[places[program].password], password)
			} else if strings.HasPrefix(err.Error(), "the settings cannot carry this password") {
				refused = append(refused, program)
			}
		}
		same(t, strings.Join(refused, " "), refusedBy)
	}
}

func TestSettingsFollowTheSite(t *testing.T) {
	const people, groups = "ou=people,dc=example,dc=com", "ou=groups,dc=example,dc=com"
	for name, c := range map[string]struct {
		edit func(*appconfig.Site)
		want map[string]settings // "" for a setting that must be absent
	}{
		"ldaps": {func(s *appconfig.Site) { s.StartTLS, s.URLs = true, []string{"ldaps://a", "ldap://b", "ldaps://c"} }, map[string]settings{
			"authelia":  {"address": "ldaps://a:636", "start_tls": "false", "base_dn": "dc=example,dc=com", "additional_users_dn": "ou=people", "additional_groups_dn": "ou=groups"},
			"dex":       {"host": "a:636", "startTLS": "false", "insecureNoSSL": "false", "groupSearch.userMatchers.0.userAttr": "DN"},
			"gitea":     {"--security-protocol": "ldaps", "--admin-filter": `(memberOf=cn=a\5c2C \28$b\29,` + groups + ")"},
			"grafana":   {"servers.0.host": "a c", "servers.0.use_ssl": "true", "servers.0.start_tls": "false", "servers.0.group_mappings.0.group_dn": `cn=a\2C ($b),` + groups},
			"keycloak":  {"connectionUrl": "ldaps://a:636 ldaps://c:636", "startTls": "false", "membership.attribute.type": "DN"},
			"nextcloud": {"ldapHost": "ldaps://a:636", "ldapBackupHost": "ldaps://c:636", "ldapTLS": "0", "ldap:promote-group": "a, ($b)"},
		}},
		"StartTLS": {func(s *appconfig.Site) { s.StartTLS, s.URLs = true, []string{"ldap://[::1]", "ldap://b:1389"} }, map[string]settings{
			"":          {"Encryption": "StartTLS"},
			"apache":    {"AuthLDAPURL": `"ldap:// [::1]:389 b:1389/` + people + `?uid?sub?(&(objectClass=inetOrgPerson)` + notDisabled + `)" STARTTLS`},
			"authelia":  {"address": "ldap://[::1]:389", "start_tls": "true"},
			"dex":       {"startTLS": "true", "insecureNoSSL": "false"},
			"gitea":     {"--security-protocol": "starttls", "--host": "::1", "--port": "389"},
			"grafana":   {"servers.0.host": "[::1]", "servers.1.port": "1389", "servers.1.use_ssl": "true", "servers.1.start_tls": "true"},
			"keycloak":  {"startTls": "true", "connectionPooling": "false"},
			"nextcloud": {"ldapTLS": "1", "ldapBackupPort": "1389"},
		}},
		"one node without TLS or administrators": {func(s *appconfig.Site) { s.URLs, s.Admins = []string{"ldap://a"}, "" }, map[string]settings{
			"dex":       {"insecureNoSSL": "true"},
			"gitea":     {"--security-protocol": "unencrypted", "--admin-filter": ""},
			"grafana":   {"servers.0.use_ssl": "false", "servers.0.group_mappings.0.group_dn": "*", "servers.0.group_mappings.0.org_role": "Viewer"},
			"nextcloud": {"ldapBackupHost": "", "ldap:promote-group": ""},
		}},
		"posixGroup": {func(s *appconfig.Site) { s.GroupClass, s.PosixByDN = "posixGroup", true }, map[string]settings{
			"authelia":  {"groups_filter": "(&(memberUid={username})(objectClass=posixGroup))"},
			"dex":       {"groupSearch.userMatchers.0.userAttr": "uid", "groupSearch.userMatchers.0.groupAttr": "memberUid"},
			"gitea":     {"--admin-filter": ""},
			"grafana":   {"servers.0.group_search_filter": "(&(objectClass=posixGroup)(memberUid=%s))", "servers.0.group_search_base_dns.0": groups},
			"keycloak":  {"membership.attribute.type": "UID", "membership.ldap.attribute": "memberUid"},
			"nextcloud": {"ldapGroupMemberAssocAttr": "memberUid"},
			"sssd":      {"ldap_schema": "rfc2307"},
		}},
		"groups below people": {func(s *appconfig.Site) { s.Groups = "ou=teams,OU=People,dc=example,dc=com" }, map[string]settings{
			"authelia": {"base_dn": people, "additional_users_dn": "", "additional_groups_dn": "ou=teams"},
		}},
		"a password that would not show": {func(s *appconfig.Site) { s.Password = "a\n " }, map[string]settings{
			"": {"Password": "", "Password, as JSON": `"a\u000a "`},
		}},
	} {
		site := oddSite()
		site.Password, site.People, site.Groups, site.Admins = "x", people, groups, `cn=a\, ($b),`+groups
		c.edit(&site)
		for program, want := range c.want {
			got := read(t, program, site)
			for place, value := range want {
				if got[place] != value {
					t.Errorf("%s: %s: %s is %q, not %q", name, program, place, got[place], value)
				}
			}
		}
	}
}

func TestMistakes(t *testing.T) {
	same(t, render(t, "SSSD", oddSite()), render(t, "sssd", oddSite()))
	for _, program := range []string{"jenkins", "facts", "notes"} {
		_, err := appconfig.Render(program, oddSite())
		same(t, fmt.Sprint(err), `no settings are known for "`+program+`": choose one of apache, authelia, dex, gitea, grafana, keycloak, nextcloud, postfix, sssd`)
	}
	refused := func(want string, edit func(*appconfig.Site)) {
		t.Helper()
		site := oddSite()
		edit(&site)
		if _, err := appconfig.Render("", site); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, not %q", err, want)
		}
	}
	refused("no node", func(s *appconfig.Site) { s.URLs = nil })
	refused("the class of groups", func(s *appconfig.Site) { s.GroupClass = "group" })
	refused("the base of people is empty", func(s *appconfig.Site) { s.People = "" })
	refused("the group of administrators: ", func(s *appconfig.Site) { s.Admins = "admins" })
	for _, url := range []string{"a:389", "https://a", "ldap://", "ldap://a:70000", "ldap://a/dc=x", "ldap://u@a", "ldap://a'$(id)"} {
		refused("is not a URL", func(s *appconfig.Site) { s.URLs = []string{url} })
	}
}
