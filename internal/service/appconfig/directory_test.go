package appconfig_test

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/env"
	"github.com/repnode/repnode/internal/check/grouptest"
	"github.com/repnode/repnode/internal/check/loopback"
	"github.com/repnode/repnode/internal/service/appconfig"
)

// The names of a site with something for every format to trip over, spelled as the server spells them.
const (
	oddPeople   = `ou=Léute \22a\22 'b' ${HOME} 100%s #1?\2C (x)\5C,` + grouptest.Suffix
	oddGroups   = `ou=Grüppen $1 %{x} 'g'?\3B,` + grouptest.Suffix
	oddAdmins   = `cn=admins,` + oddGroups
	oddBindDN   = `cn=äpp \22a\22 'b' ${HOME} %s #\2C\5C,` + grouptest.Suffix
	oddPassword = `-pä "a" 'b' $HOME $(id) %s #x ;y \\ \" = ` + "`z`\\"

	// Everybody's password.
	secret = "open sesame"
	sshKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIJdD7y3aLq454yWBdwLWbieU1ebz9/cu7/QEXn9OIeZJ ada"
)

func oddSite() appconfig.Site {
	return appconfig.Site{
		Name: "odd\nname ${HOME} \\", BindDN: oddBindDN, Password: oddPassword,
		URLs:   []string{"ldaps://n1.example.com:636", "ldaps://n2.example.com", "ldaps://[::1]:636"},
		Suffix: grouptest.Suffix, People: oddPeople, Groups: oddGroups, Admins: oddAdmins, GroupClass: "groupOfNames",
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	grouptest.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	grouptest.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// A layout is one way to set a directory up.
type layout struct {
	name, scheme, groupClass string
	startTLS, posixByDN      bool
}

var layouts = []layout{
	{"ldaps with member", "ldaps", "groupOfNames", false, true},
	{"StartTLS with uniqueMember", "ldap", "groupOfUniqueNames", true, true},
	{"StartTLS with memberUid", "ldap", "posixGroup", true, false},
	{"no TLS with member beside memberUid", "ldap", "groupOfNames", false, false},
}

// served is a real node, and a site whose first URL is that of a node that is down.
type served struct {
	appconfig.Site
	cert string // "" without TLS
}

// serve starts a directory in which ada is in the groups admins and unix, bob is in none, and eve and mal are disabled.
func serve(t *testing.T, l layout) served {
	s := served{Site: oddSite()}
	s.GroupClass, s.PosixByDN, s.StartTLS = l.groupClass, l.posixByDN, l.startTLS
	address := loopback.FreeAddress(t)
	s.URLs = []string{l.scheme + "://" + loopback.FreeAddress(t), l.scheme + "://" + address}
	listeners := env.LDAP{Listen: address}
	if l.scheme == "ldaps" {
		listeners = env.LDAP{ListenTLS: address}
	}
	if l.scheme == "ldaps" || l.startTLS {
		host, _, _ := net.SplitHostPort(address)
		certificate := grouptest.Certificate(t, time.Hour, host)
		s.cert, listeners.CertFile, listeners.KeyFile = string(must(os.ReadFile(certificate.File))), certificate.File, certificate.KeyFile
	}
	node := grouptest.Start(t, 1, func(c *env.Config) { c.LDAP = listeners }).Master()
	grouptest.Must(t, node.LoadSchema(t.Context(),
		must(schema.ParseDefinition(schema.KindAttribute, "( 1.3.6.1.4.1.24552.500.1.1.1.13 NAME 'sshPublicKey' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )")),
		must(schema.ParseDefinition(schema.KindClass, "( 1.3.6.1.4.1.24552.500.1.1.2.0 NAME 'ldapPublicKey' SUP top AUXILIARY MAY sshPublicKey )"))))

	attr := directory.Attr
	person := func(uid string, number int, more ...directory.Attribute) directory.Change {
		id := strconv.Itoa(number)
		return directory.Add("uid="+uid+","+s.People, append(more, attr("objectClass", "inetOrgPerson", "posixAccount", "ldapPublicKey"),
			attr("cn", uid+" Smith"), attr("givenName", uid), attr("sn", "Smith"), attr("mail", uid+"@example.com"), attr("userPassword", secret),
			attr("uidNumber", id), attr("gidNumber", id), attr("homeDirectory", "/home/"+uid))...)
	}
	members := map[string]directory.Attribute{
		"groupOfNames":       attr("member", "uid=ada,"+s.People),
		"groupOfUniqueNames": attr("uniqueMember", "uid=ada,"+s.People),
		"posixGroup":         attr("memberUid", "ada"),
	}
	admins := []directory.Attribute{attr("objectClass", l.groupClass), members[l.groupClass]}
	if l.groupClass == "posixGroup" {
		admins = append(admins, attr("gidNumber", "5001"))
	}
	unix := []directory.Attribute{attr("objectClass", "posixGroup"), members["posixGroup"], attr("gidNumber", "5000")}
	if l.posixByDN {
		unix[0], unix[1] = attr("objectClass", l.groupClass, "posixGroup"), members[l.groupClass]
	}
	node.Write(grouptest.SuffixEntry(),
		directory.Add(s.People, attr("objectClass", "organizationalUnit")),
		directory.Add(s.Groups, attr("objectClass", "organizationalUnit")),
		directory.Add(s.BindDN, attr("objectClass", "applicationProcess", "simpleSecurityObject"), attr("userPassword", s.Password)),
		person("ada", 20001, attr("sshPublicKey", sshKey)), person("bob", 20002),
		person("eve", 20003, attr("pwdAccountLockedTime", "000001010000Z")), person("mal", 20004, attr("nsAccountLock", "TRUE")),
		directory.Add(s.Admins, admins...), directory.Add("cn=unix,"+s.Groups, unix...))
	return s
}
