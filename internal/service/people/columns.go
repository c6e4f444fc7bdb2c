package people

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/schema"
	"github.com/repnode/repnode/internal/model/names"
	"github.com/repnode/repnode/internal/service/people/sheet"
	"github.com/repnode/repnode/internal/store/catalog"
)

// The fields of a sheet that are no attributes.
const (
	fieldGroups   = "groups"
	fieldDisabled = "disabled"
	fieldPassword = "password"
)

// headings lists, for each field, what people call its column, in small letters and with nothing between the words.
var headings = map[string][]string{
	catalog.UID:        {"username", "user", "userid", "login", "loginname", "logonname", "account", "accountname", "samaccountname", "benutzername", "benutzer", "identifiant", "usuario"},
	"cn":               {"name", "fullname", "commonname", "employeename"},
	"givenName":        {"firstname", "first", "forename", "vorname", "prénom", "prenom", "nombre", "voornaam"},
	"sn":               {"lastname", "last", "surname", "familyname", "nachname", "familienname", "nom", "nomdefamille", "apellido", "apellidos", "achternaam"},
	"mail":             {"email", "emailaddress", "mailaddress", "workemail", "primaryemail", "emailadresse", "adresseemail", "courriel", "correo", "correoelectrónico"},
	"telephoneNumber":  {"phone", "phonenumber", "telephone", "tel", "workphone", "officephone", "telefon", "téléphone", "teléfono"},
	"mobile":           {"mobilephone", "mobilenumber", "cell", "cellphone", "handy"},
	"title":            {"jobtitle", "position"},
	"departmentNumber": {"department", "dept", "abteilung", "departamento"},
	"employeeNumber":   {"employeeid", "staffnumber", "personalnummer"},
	"o":                {"company", "organization", "organisation"},
	"l":                {"city", "location"},
	"description":      {"notes", "note", "comment", "comments"},
	"loginShell":       {"shell"},
	"homeDirectory":    {"homedir"},
	SSHKey:             {"sshkey", "sshkeys", "sshpublickey"},
	fieldGroups:        {"groups", "group", "memberof", "gruppen", "gruppe", "groupes", "grupos"},
	fieldDisabled:      {"disabled"},
	fieldPassword:      {"password", "userpassword", "initialpassword", "passwort", "motdepasse"},
}

// Column says how one column of a sheet is read.
type Column struct {
	Heading string
	// Field is an attribute, "groups", "disabled" or "password". It is "" for a column that is left out.
	Field string
}

// bare returns a heading without case, punctuation, and a remark in brackets.
func bare(heading string) string {
	if i := strings.IndexAny(heading, "(["); i > 0 {
		heading = heading[:i]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFC.String(heading))
}

// fieldOf returns the field that a heading stands for, or "". chosen maps bare headings to what the user has said of them.
func (b *Book) fieldOf(heading string, chosen map[string]string) string {
	heading = bare(heading)
	if field, said := chosen[heading]; said {
		return field
	}
	for field, known := range headings {
		if slices.Contains(known, heading) {
			return field
		}
	}
	// A column "Manager" holds no DNs, and one "Photo" no pictures.
	if t := b.Schema.Attribute(heading); t != nil && t.Equality() != nil && !names.HeldBy(t) && !t.Secret() && t.Name() != objectClass {
		if _, allowed := Allowed(b.Schema, []string{"inetOrgPerson", posixAccount})[t]; allowed {
			return t.Name()
		}
	}
	return ""
}

// Allowed returns the attribute types that an entry of some classes may have, with true for those that it must.
func Allowed(s *schema.Schema, classes []string) map[*schema.AttributeType]bool {
	allowed := map[*schema.AttributeType]bool{}
	for classes = slices.Clone(classes); len(classes) > 0; classes = classes[1:] {
		if class := s.Class(classes[0]); class != nil {
			def := class.Definition()
			for i, name := range slices.Concat(def.Must, def.May) {
				if t := s.Attribute(name); t != nil {
					allowed[t] = allowed[t] || i < len(def.Must)
				}
			}
			classes = append(classes, def.Sup...)
		}
	}
	return allowed
}

// choices checks what the user has said of some headings: each is to be a field, or with "" left out.
func (b *Book) choices(said map[string]string) (map[string]string, error) {
	chosen := map[string]string{}
	for heading, name := range said {
		field := cmp.Or(b.fieldOf(name, nil), b.stored(name))
		if _, isField := headings[field]; name != "" && !isField && b.Schema.Attribute(field) == nil {
			return nil, noSuch("attribute", name, b.attributeNames())
		}
		chosen[bare(heading)] = field
	}
	return chosen, nil
}

// columns reads the headings. Of two columns for one field, the second is left out.
func (b *Book) columns(header sheet.Row, chosen map[string]string) []Column {
	columns := make([]Column, len(header.Cells))
	place := func(field string) int {
		return slices.IndexFunc(columns, func(c Column) bool { return c.Field == field })
	}
	for _, said := range []bool{true, false} {
		for i := range columns {
			columns[i].Heading = header.Cell(i)
			field := b.fieldOf(header.Cell(i), chosen)
			if _, isChosen := chosen[bare(header.Cell(i))]; isChosen == said && place(field) < 0 {
				columns[i].Field = field
			}
		}
	}
	switch name, given, shown := place("cn"), place("givenName"), place("displayName"); {
	case name < 0 && given < 0 && shown >= 0 && chosen["displayname"] == "":
		columns[shown].Field = "cn"
	case name >= 0 && given >= 0 && place("sn") < 0 && bare(columns[given].Heading) == "vorname" && chosen["name"] == "":
		columns[name].Field = "sn" // Beside "Vorname", that is what "Name" means.
	}
	return columns
}

var (
	yesWords = []string{"yes", "y", "true", "1", "x", "ja", "oui", "sí", "wahr", "disabled"}
	noWords  = []string{"no", "n", "false", "0", "nein", "non", "falsch"}
)

// tidy returns a text as it would be typed: a Mac may save accents apart from their letters, and web pages bring spaces that never break.
func tidy(text string) string {
	return norm.NFC.String(strings.ReplaceAll(sheet.Trim(text), "\u00a0", " "))
}

var (
	inThousands  = regexp.MustCompile(`^\d{1,3}([.,'’ \x{202f}]\d{3})+$`)
	zeroFraction = regexp.MustCompile(`[.,]00?$`)
)

// wholeNumber takes off what a spreadsheet's format has added to one.
func wholeNumber(cell string) string {
	if cell = zeroFraction.ReplaceAllString(cell, ""); inThousands.MatchString(cell) {
		return strings.Join(strings.FieldsFunc(cell, func(r rune) bool { return !unicode.IsDigit(r) }), "")
	}
	return cell
}

// isTotal reports whether a row only sums up those above it.
func isTotal(row sheet.Row) bool {
	words := slices.DeleteFunc(slices.Clone(row.Cells), func(cell string) bool { return !strings.ContainsFunc(cell, unicode.IsLetter) })
	return len(words) == 1 && slices.Contains([]string{"total", "totals", "sum", "count", "summe", "gesamt"}, strings.Trim(bare(words[0]), "0123456789"))
}

// readRow returns what a row says. An empty cell says nothing. The groups are still one text.
func readRow(columns []Column, row sheet.Row) (uid string, d Details, _ error) {
	for i := len(columns); i < len(row.Cells); i++ {
		if row.Cell(i) != "" {
			return "", d, invalid("it has more cells than there are headings; put quotes around a cell that holds the separator")
		}
	}
	for i, column := range columns[:min(len(columns), len(row.Cells))] {
		cell := tidy(row.Cell(i))
		separators := "\n"
		switch column.Field {
		case "mail":
			cell, separators = strings.TrimPrefix(cell, "mailto:"), "\n,;"
		case uidNumber, gidNumber:
			cell = wholeNumber(cell)
		case "description":
			separators = ""
		}
		switch word := strings.ToLower(cell); {
		case cell == "" || column.Field == "":
		case column.Field == catalog.UID:
			uid = cell
		case column.Field == fieldPassword:
			d.Password = row.Cells[i]
		case column.Field == fieldGroups:
			d.Groups = []string{cell}
		case column.Field != fieldDisabled:
			d.Attributes = append(d.Attributes, directory.Attr(column.Field, splitCell(cell, separators)...))
		case slices.Contains(yesWords, word):
			d.Disabled = true
		case !slices.Contains(noWords, word):
			return uid, d, invalid("%s must be yes or no, not %.40q", column.Heading, cell)
		}
	}
	return uid, d, nil
}

func splitCell(cell, separators string) (values []string) {
	seen := map[string]bool{"": true}
	for value := range strings.FieldsFuncSeq(cell, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		if value = sheet.Trim(value); !seen[value] {
			values, seen[value] = append(values, value), true
		}
	}
	return values
}
