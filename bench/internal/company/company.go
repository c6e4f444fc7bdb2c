// Package company makes up the directory of a company, and knows the right answer to each of its daily reads.
//
// The same size always gives the same company. Start at New.
package company

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/benchmark"
)

// The branches, and the group that has all people.
const (
	Suffix    = "dc=example,dc=com"
	People    = "ou=people," + Suffix
	Groups    = "ou=groups," + Suffix
	Everybody = "cn=everybody," + Groups
)

const (
	// FamilySize people share each family name.
	FamilySize = 10
	// Everybody is in two teams, or rarely in the same one twice, so a team has about 100.
	peoplePerTeam = 50
	// mostInOneGroup keeps the group of everybody within the limits of an entry.
	mostInOneGroup = 1_000_000
)

// A name is written in one of these ways. Half of all families have the first.
var scripts = [...]struct{ given, family string }{
	{"Given", "Family"}, {"Zoë", "Müllerová"}, {"Given", "Family"}, {"Имя", "Фамилия"}, {"Given", "Family"},
	{"Όνομα", "Επώνυμο"}, {"Given", "Family"}, {"名前", "名字"}, {"Given", "Family"}, {"اسم", "عائلة"},
}

// Person is somebody's number, from 0.
type Person uint32

// Team is a team's number, from 0.
type Team uint32

// Company is people in teams.
type Company struct {
	// Hired lists all people in the order of their entries, which is not that of their names.
	Hired   []Person
	members [][]Person
	teams   [][2]Team
}

// New returns the company with so many people.
func New(size int) *Company {
	c := &Company{Hired: make([]Person, size), members: make([][]Person, max(1, size/peoplePerTeam)), teams: make([][2]Team, size)}
	random := rand.New(rand.NewPCG(uint64(size), 1))
	for p := range Person(size) {
		c.Hired[p] = p
	}
	random.Shuffle(size, func(i, j int) { c.Hired[i], c.Hired[j] = c.Hired[j], c.Hired[i] })
	for _, p := range c.Hired {
		c.teams[p] = [2]Team{Team(random.IntN(c.Teams())), Team(random.IntN(c.Teams()))}
		for _, t := range c.TeamsOf(p) {
			c.members[t] = append(c.members[t], p)
		}
	}
	return c
}

// Size returns the number of people.
func (c *Company) Size() int { return len(c.Hired) }

// Teams returns the number of teams.
func (c *Company) Teams() int { return len(c.members) }

// HasEverybody reports whether there is a group of all people.
func (c *Company) HasEverybody() bool { return c.Size() <= mostInOneGroup }

// Members lists a team's people.
func (c *Company) Members(t Team) []Person { return c.members[t] }

// TeamsOf lists a person's teams.
func (c *Company) TeamsOf(p Person) []Team {
	if teams := &c.teams[p]; teams[0] != teams[1] {
		return teams[:]
	}
	return c.teams[p][:1]
}

// GroupsOf returns the sorted DNs of a person's groups.
func (c *Company) GroupsOf(p Person) (dns []string) {
	if c.HasEverybody() {
		dns = append(dns, Everybody)
	}
	for _, t := range c.TeamsOf(p) {
		dns = append(dns, t.DN())
	}
	slices.Sort(dns)
	return dns
}

// Family returns a person's family name. No other family's name holds it.
func (c *Company) Family(p Person) string {
	family := int(p / FamilySize)
	return fmt.Sprintf("%s%0*d", scripts[family%len(scripts)].family, len(strconv.Itoa((c.Size()-1)/FamilySize)), family)
}

// Relatives lists the people with a person's family name.
func (c *Company) Relatives(p Person) (family []Person) {
	for q := p - p%FamilySize; q/FamilySize == p/FamilySize && int(q) < c.Size(); q++ {
		family = append(family, q)
	}
	return family
}

// Name returns a person's full name, which nobody else has.
func (c *Company) Name(p Person) string { return p.given() + " " + c.Family(p) }

func (p Person) given() string {
	return scripts[int(p/FamilySize)%len(scripts)].given + string(rune('a'+p%FamilySize))
}

// UID returns a person's uid.
func (p Person) UID() string { return "u" + strconv.Itoa(int(p)) }

// DN returns the name of a person's entry.
func (p Person) DN() string { return "uid=" + p.UID() + "," + People }

// Mail returns a person's address.
func (p Person) Mail() string { return p.UID() + "@example.com" }

// Password returns a person's password.
func (p Person) Password() string { return "secret-" + p.UID() }

// Named reverses Person.DN.
func (c *Company) Named(dn []byte) (_ Person, found bool) {
	number, front := strings.CutPrefix(string(dn), "uid=u")
	number, back := strings.CutSuffix(number, ","+People)
	n, err := strconv.ParseUint(number, 10, 32)
	return Person(n), front && back && err == nil && int(n) < c.Size()
}

// Name returns a team's cn.
func (t Team) Name() string { return "team" + strconv.Itoa(int(t)) }

// DN returns the name of a team's entry.
func (t Team) DN() string { return "cn=" + t.Name() + "," + Groups }

// Entry returns a person's entry.
func (c *Company) Entry(p Person) directory.Entry {
	salt, attr := benchmark.Filler(uint32(p), 4), directory.Attr
	sum := sha1.Sum(append([]byte(p.Password()), salt...))
	return directory.Entry{DN: p.DN(), Attributes: []directory.Attribute{
		attr("objectClass", "inetOrgPerson", "posixAccount"), attr("uid", p.UID()), attr("cn", c.Name(p)), attr("sn", c.Family(p)),
		attr("givenName", p.given()), attr("displayName", c.Name(p)), attr("mail", p.Mail()),
		attr("uidNumber", strconv.Itoa(10_000+int(p))), attr("gidNumber", "100"), attr("homeDirectory", "/home/"+p.UID()), attr("loginShell", "/bin/bash"),
		attr("userPassword", "{SSHA}"+base64.StdEncoding.EncodeToString(append(sum[:], salt...))),
	}}
}
