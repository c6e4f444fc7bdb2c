package ldap_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	client "github.com/go-ldap/ldap/v3"

	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/slapdtest"
	"github.com/repnode/repnode/internal/server/ldap"
	"github.com/repnode/repnode/internal/service/schemaedit"
	pb "github.com/repnode/repnode/proto"
)

// addNamed adds cn=name below the suffix, with attributes given as "name: value".
func addNamed(c *client.Conn, name string, lines ...string) error {
	r := client.NewAddRequest("cn="+name+","+suffix, nil)
	for _, line := range lines {
		attribute, value, _ := strings.Cut(line, ": ")
		if last := len(r.Attributes) - 1; last >= 0 && r.Attributes[last].Type == attribute {
			r.Attributes[last].Vals = append(r.Attributes[last].Vals, value)
		} else {
			r.Attribute(attribute, []string{value})
		}
	}
	return c.Add(r)
}

// tellAlike tells one story to a repnode and to a slapd, which both get the suffix first.
func tellAlike(t *testing.T, m *member, peer *slapdtest.Server, story func(*client.Conn) []string) (told []string) {
	t.Helper()
	var answers [][]string
	for _, c := range []*client.Conn{m.as(adminDN), dial(t, peer.URL, adminDN)} {
		top := client.NewAddRequest(suffix, nil)
		top.Attribute("objectClass", []string{"domain"})
		check(t, c.Add(top))
		answers = append(answers, story(c))
	}
	same(t, "slapd's answers and ours", answers[0], answers[1])
	return answers[0]
}

const laterNIS = `
attributetype ( 1.3.6.1.1.1.1.12 NAME 'memberUid' EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
attributetype ( 1.3.6.1.1.1.1.14 NAME 'nisNetgroupTriple' EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
objectclass ( 1.3.6.1.1.1.2.2 NAME 'posixGroup' SUP top AUXILIARY MUST gidNumber MAY memberUid )
objectclass ( 1.3.6.1.1.1.2.8 NAME 'nisNetgroup' SUP top STRUCTURAL MUST cn MAY nisNetgroupTriple )
`

func TestVariantsWorkAsOnSlapd(t *testing.T) {
	path := filepath.Join(t.TempDir(), "later.schema")
	check(t, os.WriteFile(path, []byte(laterNIS), 0o600))
	peer := slapdtest.Start(t, slapdtest.Config{NIS: path, Database: "dbnosync"})
	m := startEmpty(t, ldap.Config{})
	defs, _ := schemaedit.Load(schema.Standard(), schema.Contents{Definitions: must(new(schema.FileReader).Read(strings.NewReader(laterNIS), path))})
	m.configure(must(schemaedit.Plan(schema.Standard(), "", defs, nil)).Change)
	m.configure(&pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: "nisNetgroupTriple"}}})

	told := tellAlike(t, m, peer, func(c *client.Conn) (told []string) {
		tell := func(err error) { told = append(told, fmt.Sprint(int(outcomeOf(err).Code))) }
		triples := []string{"objectClass: nisNetgroup"}
		for i := range 40 {
			triples = append(triples, fmt.Sprintf("nisNetgroupTriple: (Host%d,,)", i))
		}
		tell(addNamed(c, "hosts", triples...))
		tell(addNamed(c, "staff", "objectClass: device", "objectClass: posixGroup", "gidNumber: 1", "memberUid: zoë"))
		tell(addNamed(c, "alone", "objectClass: posixGroup", "gidNumber: 2"))
		for _, triple := range []string{"(new, zoë,)", "(HOST1,,)"} {
			r := client.NewModifyRequest("cn=hosts,"+suffix, nil)
			r.Add("nisNetgroupTriple", []string{triple})
			tell(c.Modify(r))
		}
		for range 2 {
			r := client.NewModifyRequest("cn=hosts,"+suffix, nil)
			r.Delete("nisNetgroupTriple", []string{"(host2,,)"})
			tell(c.Modify(r))
		}
		for _, filter := range []string{`nisNetgroupTriple=\28host3,,\29`, `nisNetgroupTriple=\28host2,,\29`, "nisNetgroupTriple=*ZOË*", "memberUid=zoë", "memberUid=ZOË"} {
			told = append(told, fmt.Sprint(len(found(c, "("+filter+")"))))
		}
		return append(told, fmt.Sprint(slices.ContainsFunc(valuesOf(c, "cn=Subschema", "objectClasses"), func(class string) bool {
			return strings.Contains(class, "'posixGroup' SUP top AUXILIARY")
		})))
	})
	same(t, "answers", strings.Join(told, " "), "0 0 65 0 20 0 16 1 0 1 1 0 true")
}

func TestCertificateAssertionsWorkAsOnSlapd(t *testing.T) {
	key, random := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize)), rand.NewChaCha8([32]byte{})
	issuer := func(name pkix.Name) *x509.Certificate {
		return &x509.Certificate{Subject: name, KeyUsage: x509.KeyUsageCRLSign, SubjectKeyId: []byte{1}}
	}
	plain, odd := issuer(pkix.Name{CommonName: "Example CA"}), issuer(pkix.Name{Country: []string{"DE"}, Organization: []string{`Size, "A"`}, CommonName: "CA"})
	certificate := func(by *x509.Certificate, serial string) string {
		number, _ := new(big.Int).SetString(serial, 0)
		return "userCertificate;binary: " + string(must(x509.CreateCertificate(random, &x509.Certificate{SerialNumber: number}, by, key.Public(), key)))
	}
	issued := time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	list := must(x509.CreateRevocationList(random, &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: issued, NextUpdate: issued.Add(time.Hour)}, plain, key))
	holdings := map[string][]string{
		"two": {certificate(plain, "2")}, "odd": {certificate(odd, "2")}, "long": {certificate(plain, "0x80000000000000000001")},
		"list": {"certificateRevocationList;binary: " + string(list)},
	}
	for i := range 40 {
		holdings["many"] = append(holdings["many"], certificate(plain, fmt.Sprint(200+i)))
	}
	const user, revoked = "userCertificate", "certificateRevocationList:certificateListExactMatch:"
	questions := [][3]string{
		{user, `{ serialNumber 2, issuer rdnSequence:"CN=Example CA" }`, "two"},
		{user + ";binary", `{serialNumber   2 ,issuer "cn=example  ca"}`, "two"},
		{user + ":certificateExactMatch:", `{ ISSUER RDNSEQUENCE:"2.5.4.3=Example CA", SERIALNUMBER '2'H }`, "two"},
		{":2.5.13.34:", `{ serialNumber 0x2, issuer "cn=Example CA" }`, "two"},
		{user, `002$cn=Example CA`, "two"},
		{user, `{ serialNumber 2, issuer rdnSequence:"cn=CA,o=size\, \""A\"",c=de" }`, "odd"},
		{user, `{ serialNumber 604462909807314587353089, issuer "cn=Example CA" }`, "long"},
		{user, `{ serialNumber '80000000000000000001'H, issuer "cn=Example CA" }`, "long"},
		{user, `{ serialNumber 0xd2, issuer "cn=Example CA" }`, "many"},
		{user, `{ serialNumber 3, issuer "cn=Example CA" }`, ""},
		{user, `{ serialNumber -2, issuer "cn=Example CA" }`, ""},
		{user, `{ serialNumber 2, issuer "cn=Other CA" }`, ""},
		{user, `{ serialNumber 2, issuer "c=de,o=size\, \""A\"",cn=CA" }`, ""},
		{user, `{ serialNumber 2 }`, ""},
		{revoked, `{ issuer rdnSequence:"cn=Example CA", thisUpdate "20300102030405Z" }`, "list"},
		{revoked, `{ thisUpdate "20300102030405Z", issuer rdnSequence:"cn=Example CA" }`, "list"},
		{revoked, `{ issuer rdnSequence:"cn=Example CA", thisUpdate "20300102030406Z" }`, ""},
	}
	m := startEmpty(t, ldap.Config{})
	m.configure(&pb.ConfigChange{AddIndexes: []*pb.IndexDefinition{{Attribute: user}}})
	told := tellAlike(t, m, slapdtest.Start(t, slapdtest.Config{Database: "dbnosync"}), func(c *client.Conn) (told []string) {
		for name, values := range holdings {
			check(t, addNamed(c, name, append([]string{"objectClass: device", "objectClass: extensibleObject"}, values...)...))
		}
		for _, q := range questions {
			names := strings.Join(found(c, "("+q[0]+"="+client.EscapeFilter(q[1])+")"), " ")
			told = append(told, strings.TrimSuffix(strings.TrimPrefix(names, "cn="), ","+suffix))
		}
		for _, assertion := range []string{"2$cn=Example CA", "3$cn=Example CA", "{ serialNumber 2 }"} {
			equal, err := c.Compare("cn=two,"+suffix, user+";binary", assertion)
			told = append(told, fmt.Sprint(equal, int(outcomeOf(err).Code)))
		}
		return told
	})
	for i, q := range questions {
		same(t, fmt.Sprintf("%s=%q", q[0], q[1]), told[i], q[2])
	}
	whole := client.EscapeFilter(strings.TrimPrefix(holdings["two"][0], "userCertificate;binary: "))
	same(t, "the certificate itself", found(m.as(adminDN), "("+user+"="+whole+")"), []string{"cn=two," + suffix})
	same(t, "compares", told[len(questions):], []string{"true 0", "false 0", "false 21"})
}
