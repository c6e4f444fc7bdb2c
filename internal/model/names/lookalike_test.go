package names

import (
	"fmt"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/check/effort"
	"github.com/repnode/repnode/internal/check/slapdtest"
)

func TestToldApart(t *testing.T) {
	for pair, apart := range map[[2]string]bool{
		{"cn=Jo Groß,dc=x", "cn=Jo Gross,dc=x"}:                 true,
		{"cn=a,ou=ΟΔΟΣ,dc=x", "cn=a,ou=οδος,dc=x"}:              true,
		{"cn=Jo\u200bAnn", "cn=JoAnn"}:                          true,
		{`cn=Jo\09Ann`, "cn=Jo Ann"}:                            true,
		{"cn=Jo Groß,dc=x", "CN=jo  groß, DC=X"}:                false,
		{"cn=É+sn=b", "sn=B+cn=e\u0301"}:                        false,
		{"cn=\u1112\u1161\u11ab", "cn=한"}:                       false,
		{"mobile=555-CALL", "mobile=555-call"}:                  true,
		{"telephoneNumber=555-0100", "telephoneNumber=5550100"}: false,
	} {
		first, _ := Normal(schema.Standard(), pair[0])
		if second, err := Normal(schema.Standard(), pair[1]); first != second || ToldApart(schema.Standard(), pair[0], pair[1]) != apart {
			t.Errorf("%q are %q and %q here (%v), and told apart: %t", pair, first, second, err, !apart)
		}
	}
}

// Each character stands between digits, which combine with nothing.
func TestOpenLDAPFormOfEveryCharacter(t *testing.T) {
	effort.Long(t)
	var characters []rune
	for r := rune(1); r <= unicode.MaxRune; r++ {
		if utf8.ValidRune(r) && (r < 0x30000 || !effort.Reduced()) {
			characters = append(characters, r)
		}
	}
	const perName, namesPerCall = 256, 256
	slapd, cn := slapdtest.Start(t, slapdtest.Config{}), schema.Standard().Attribute("cn")
	ours := func(value string) string { form, _ := cn.Normalize(nil, value); return string(form) }
	for len(characters) > 0 {
		part, args := characters[:min(len(characters), perName*namesPerCall)], []string{"-N"}
		characters = characters[len(part):]
		for i := 0; i < len(part); i += perName {
			var dn directory.DN
			for _, r := range part[i:min(i+perName, len(part))] {
				dn = append(dn, directory.RDN{{Type: "cn", Value: fmt.Sprintf("0%c0", r)}})
			}
			args = append(args, dn.String())
		}
		var forms []string
		for line := range strings.SplitSeq(strings.TrimPrefix(slapd.Tool("slapdn", args...), "cn="), "\ncn=") {
			dn, err := directory.ParseDN("cn=" + strings.TrimSuffix(line, "\n"))
			if err != nil {
				t.Fatal(err)
			}
			for _, rdn := range dn {
				forms = append(forms, rdn[0].Value)
			}
		}
		for i, r := range part {
			// slapd takes what follows the Hangul syllables for more of them.
			if value := fmt.Sprintf("0%c0", r); r < 0xd7a4 || r > 0xd7ff {
				if openLDAPForm(value) != forms[i] {
					t.Errorf("slapd compares %U as %+q, and not as %+q", r, forms[i], openLDAPForm(value))
				}
				if (ours(value) != ours(forms[i])) != (r == 'İ') {
					t.Errorf("only İ is known to equal another character in slapd alone, but %U is %+q there and %+q here", r, forms[i], ours(value))
				}
			}
		}
	}
}
