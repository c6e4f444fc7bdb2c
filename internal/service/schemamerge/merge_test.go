package schemamerge

import (
	"strings"
	"testing"

	"github.com/repnode/repnode/directory/schema"
)

func read(t testing.TB, text string) []schema.Definition {
	t.Helper()
	text = strings.NewReplacer("syntax:", rfc4517, "; ", "\n").Replace(text)
	defs, err := new(schema.FileReader).Read(strings.NewReader(text), "")
	if err != nil {
		t.Fatal(err)
	}
	return defs
}

func extended(t testing.TB, text string) *schema.Schema {
	t.Helper()
	s, err := schema.Standard().Extend(read(t, text)...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestMerge(t *testing.T) {
	const a, c = "attributetype ( 1.1.1 NAME 'a' ", "objectclass ( 1.2.1 NAME 'c' "
	for name, test := range map[string]struct{ ours, theirs, learned, conflict string }{
		"unknown":             {"", a + "SUP name )", "( 1.1.1 NAME 'a' SUP name X-ORIGIN 'learned from p' )", ""},
		"narrower":            {c + "MAY ( cn $ sn ) )", c + "MUST cn )", "", ""},
		"must to may":         {c + "MUST cn )", c + "MAY cn )", "STRUCTURAL MAY cn X-ORIGIN", ""},
		"two extensions":      {c + "MUST cn MAY l )", c + "MUST cn MAY st )", "MUST cn MAY ( l $ st )", ""},
		"syntax and values":   {a + "SYNTAX syntax:44 )", a + "SYNTAX syntax:15 SINGLE-VALUE )", ".15 X-ORIGIN", ""},
		"IA5 keeps the empty": {a + "EQUALITY caseIgnoreIA5Match SYNTAX syntax:26 )", a + "EQUALITY caseIgnoreMatch SYNTAX syntax:15 )", "caseIgnoreMatch SYNTAX " + directoryString + " X-ALLOW-EMPTY", ""},
		"alias":               {"", "attributetype ( 2.5.4.7 NAME ( 'town' 'l' ) SUP name )", "'town' ) SUP name X-ORIGIN 'learned from p'", ""},
		"sloppy":              {"", "attributetype ( a-oid NAME 'a' EQUALITY privateMatch SYNTAX 1.9.9 X-ORIGIN 'vendor' )", "( a-oid NAME 'a' SYNTAX 1.9.9 X-ORIGIN ( 'vendor' 'learned from p' ) )", ""},
		"maintained here":     {"", "attributetype ( 1.9 NAME 'entryCSN' SYNTAX syntax:15 )", "", ""},
		"standard supertype":  {"", "attributetype ( 0.9.2342.19200300.100.1.1 NAME 'uid' SUP name )", "", ""},
		"two OIDs":            {a + "SUP name )", "attributetype ( 1.1.2 NAME 'a' SUP name )", "", "the name a already belongs to 1.1.1"},
		"two names":           {a + "SUP name )", "attributetype ( 1.1.1 NAME 'b' SUP name ); " + c + "MAY ( b $ cn ) )", "STRUCTURAL MAY cn X", "the OID 1.1.1 already belongs to a"},
		"unrelated syntaxes":  {a + "SYNTAX syntax:27 )", a + "SYNTAX syntax:7 )", "", "has the syntax Boolean"},
		"two equalities":      {a + "SUP name )", a + "SUP name EQUALITY caseExactMatch )", "", "by caseIgnoreMatch here, and by caseExactMatch there"},
		"two kinds":           {c + "AUXILIARY )", c + "STRUCTURAL )", "", "it is STRUCTURAL, not AUXILIARY"},
		"inherited must":      {c + "SUP person )", c + "MAY cn )", "", "requires sn"},
		"relaxed later": {
			"objectclass ( 1.2.2 NAME 'above' MUST cn ); " + c + "SUP above )",
			c + "MAY l ); objectclass ( 1.2.2 NAME 'above' MAY cn )", "SUP above STRUCTURAL MAY l", "",
		},
		"cycle": {"", a + "SUP a )", "", "derives from itself"},
	} {
		t.Run(name, func(t *testing.T) {
			ours, theirs := extended(t, test.ours), read(t, test.theirs)
			m := Merge(ours, theirs, "p")
			var learned string
			for _, def := range m.Learned {
				learned += def.String()
			}
			for _, pair := range [][2]string{{learned, test.learned}, {strings.Join(m.Conflicts, "\n"), test.conflict}} {
				if got, want := pair[0], pair[1]; !strings.Contains(got, want) || want == "" && got != "" {
					t.Errorf("got %q, want %q", got, want)
				}
			}
			if got, want := Superset(ours, theirs), test.learned+test.conflict == ""; got != want {
				t.Errorf("superset before: %t", got)
			}
			if got, want := Superset(m.Schema, theirs), test.conflict == ""; got != want {
				t.Errorf("superset after: %t", got)
			}
		})
	}
}
